// The table of formats, and which of them a file has.
#include <algorithm>
#include <array>

#include "formats/readers.hpp"
#include "formats/scalars.hpp"
#include "formats/text/text_reader.hpp"

namespace deltaemg::formats {
namespace {

using namespace std::string_view_literals;

constexpr std::string_view kArchiveOptions =
    "dataset label_column id_column columns key_column attributes date_order";
constexpr std::string_view kFieldOptions = kArchiveOptions.substr(kArchiveOptions.find(' ') + 1);
constexpr std::string_view kTableOptions =
    "encoding skip_lines label_column id_column columns key_column attributes date_order header "
    "delimiter decimal";
constexpr std::string_view kJsonOptions = kTableOptions.substr(0, kTableOptions.find(" header"));

VectorFile read_glove(Input& input) {
  TextReader text(input);
  return *read_words(text, true);
}

constexpr std::array<Format, 20> kFormats{{
    {"fvecs", [](Input& input) { return read_vecs(input, Scalar::float32); }},
    {"ivecs", [](Input& input) { return read_vecs(input, Scalar::int32); }},
    {"bvecs", [](Input& input) { return read_vecs(input, Scalar::uint8); }},
    {"fbin", [](Input& input) { return read_bin(input, Scalar::float32); }},
    {"u8bin", [](Input& input) { return read_bin(input, Scalar::uint8); }},
    {"i8bin", [](Input& input) { return read_bin(input, Scalar::int8); }},
    {"ibin", [](Input& input) { return read_bin(input, Scalar::int32); }},
    {"npy", read_npy},
    {"hdf5 h5 hdf", read_hdf5, "dataset"},
    {"npz", read_npz, kArchiveOptions},
    {"safetensors", read_safetensors, kArchiveOptions},
    {"parquet parq pq", read_columnar, kFieldOptions},
    {"arrow arrows feather ipc", read_columnar, kFieldOptions},
    {"idx", read_idx},
    {"word2vec w2v", read_word2vec, "encoding label_column=none"},
    {"glove vec fasttext", read_glove, "encoding skip_lines label_column=none"},
    {"csv", read_table, kTableOptions},
    {"tsv tab", read_table, kTableOptions},
    {"txt", read_table, kTableOptions},
    {"jsonl ndjson json", read_json, kJsonOptions},
}};

/// First bytes that are not read, and what to do about them.
constexpr std::array<std::pair<std::string_view, const char*>, 9> kForeign{{
    {"\x89\x44\x45MG", "an index, and not a file of vectors: give the file that it was built from"},
    {"PK\x03\x04", "a zip archive, as an .xlsx file is: unzip it, or save the sheet as CSV"},
    {"\xd0\xcf\x11\xe0", "an Excel workbook: save the sheet as CSV"},
    {"\x28\xb5\x2f\xfd", "compressed with zstd: unpack it first"},
    {"\xfd\x37zXZ", "compressed with xz: unpack it first"},
    {"BZh91AY", "compressed with bzip2: unpack it first"},
    {"\x1f\x8b\x08", "compressed twice: unpack it first"},
    {"\xba\x16\x4f\x2f", "a fastText model: take the .vec file beside it"},
    {"version https://git-lfs", "a Git LFS pointer: fetch the real file"},
}};

const Format* find_format(std::string_view name) {
  for (const Format& format : kFormats) {
    if (is_one_of(name, format.names)) return &format;
  }
  return nullptr;
}

/// word2vec writes text and binary files alike up to the first word's end.
bool is_binary_word2vec(std::string_view head) {
  const std::size_t line_end = head.find('\n');
  const std::size_t word_end = head.find(' ', line_end);
  const auto counts = parse_counts(head.substr(0, line_end));
  if (word_end == std::string_view::npos || !counts) return false;
  const std::uint64_t dim = counts->second;
  // As text, `dim` numbers take at least twice as many bytes.
  const std::string_view values = head.substr(word_end, 4 * std::min<std::uint64_t>(dim, kMaxDim));
  const auto control = [](char c) { return static_cast<unsigned char>(c) < ' ' && !is_space(c); };
  const std::string_view first = values.substr(0, values.find('\n', 2 * dim));
  return std::ranges::any_of(values, control) ||
         std::ranges::any_of(first, [](char c) { return static_cast<unsigned char>(c) > 0x7f; });
}

/// Whatever the encoding: marks and zero bytes are passed over.
bool starts_as_json(std::string_view head) {
  std::string start;
  for (const char c : head) {
    if (start.size() < 2 && static_cast<unsigned char>(c) > ' ' &&
        static_cast<unsigned char>(c) < 0x80)
      start += c;
  }
  return is_one_of(start, "{\" [{ [[");
}

bool is_text(std::string_view head) {
  const auto control = [](char c) {
    return c != 0 && c != '\x1a' && static_cast<unsigned char>(c) < '\t';
  };
  const bool marked = head.starts_with("\xff\xfe") || head.starts_with("\xfe\xff") ||
                      head.starts_with("\0\0\xfe\xff"sv);
  return marked || (std::none_of(head.begin(), head.end(), control) &&
                    head.find("\0\0\0"sv) == std::string_view::npos);
}

/// Big-ANN's files of true neighbours are .ibin under any name, as "query_gt100.bin" and
/// "deep-10M".
bool is_big_ann_truth(const Input& input, std::string_view head) {
  if (head.size() < 8) return false;
  const std::uint64_t rows = load<std::uint32_t>(head.data());
  const std::uint64_t k = load<std::uint32_t>(head.data() + 4);
  if (rows == 0 || k == 0 || k > kMaxDim) return false;
  const std::string name = lower(input.path().filename().string());
  const bool named = name.starts_with("gt") || name.find("groundtruth") != std::string::npos ||
                     name.find("_gt") != std::string::npos || name.find("-gt") != std::string::npos;
  const auto size = input.remaining();
  if (!size) return named && input.purpose() == Purpose::truth;
  // With distances after the ids, the size is also that of float64 vectors, so the name must agree.
  return (named || input.purpose() == Purpose::truth) &&
         (*size == 8 + 4 * rows * k || *size == 8 + 8 * rows * k);
}

std::string_view sniff(const Input& input, std::string_view head) {
  if (head.size() >= 4 && head.starts_with("\0\0"sv) && head[2] >= 8 && head[2] <= 14) return "idx";
  if (is_binary_word2vec(head)) return "word2vec";
  if (head.size() > 9 && head.substr(4, 6) == "\0\0\0\0{\""sv) return "safetensors";
  if (!is_text(head)) {
    if (head.starts_with("\xff\xff\xff\xff")) return "arrow";  // As a stream.
    if (is_big_ann_truth(input, head)) return "ibin";
    input.fail({"neither its name nor its first bytes tell the format; name it with ",
                input.option("format"), ": fvecs, ivecs, bvecs, fbin, u8bin, i8bin or ibin"});
  }
  return starts_as_json(head) ? "json" : "txt";
}

std::string_view detect_name(Input& input) {
  if (input.is_folder()) return "parquet";
  const std::string_view head = input.glance(4096);
  if (head.starts_with("\x93NUMPY")) return "npy";
  if (head.starts_with("\x89HDF\r\n\x1a\n")) return "hdf5";
  const Format* format = find_format(input.extension());
  const std::string_view named = format != nullptr ? format->name() : "";
  if (named.ends_with("bin")) return named;  // Any four bytes may count rows.
  if (head.starts_with("PAR1\x15")) return "parquet";
  if (head.starts_with("ARROW1\0"sv)) return "arrow";
  const bool zip = head.size() >= 30 && head.starts_with("PK\x03\x04");
  if (named == "npz" || (zip && head.substr(30, load<std::uint16_t>(&head[26])).ends_with(".npy")))
    return "npz";
  for (const auto& [magic, advice] : kForeign) {
    if (head.starts_with(magic)) input.fail({"this is ", advice});
  }
  if (named.empty() || named == "word2vec") return sniff(input, head);
  return named == "txt" && starts_as_json(head) ? "json" : named;
}

}  // namespace

const Format& format_named(std::string_view name) {
  if (name.starts_with('.')) name.remove_prefix(1);
  if (const Format* format = find_format(lower(name))) return *format;
  std::string names;
  for (const Format& format : kFormats) names.append(names.empty() ? "" : ", ") += format.name();
  throw InvalidArgument(concat({"unknown format ", excerpt(name), ": use one of ", names}));
}

const Format& detect_format(Input& input) {
  return format_named(input.options().format ? *input.options().format : detect_name(input));
}

}  // namespace deltaemg::formats
