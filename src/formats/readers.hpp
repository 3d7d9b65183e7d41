// The formats, and one reader for each. A reader hands its full batches to the Input, and returns
// the last.
#pragma once

#include "formats/input.hpp"

namespace deltaemg::formats {

struct Format {
  std::string_view names;  ///< Its extensions and other names, parted by spaces.
  VectorFile (*read)(Input& input);
  std::string_view options{};  ///< Those that it has a use for, beside `format` and `max_rows`.

  [[nodiscard]] std::string_view name() const { return names.substr(0, names.find(' ')); }
};

/// Throws InvalidArgument, listing the valid names.
const Format& format_named(std::string_view name);
/// From the caller's option, or else from the first bytes and the extension.
const Format& detect_format(Input& input);

/// .fvecs, .ivecs and .bvecs.
VectorFile read_vecs(Input& input, Scalar type);
/// .fbin, .u8bin, .i8bin and .ibin.
VectorFile read_bin(Input& input, Scalar type);
VectorFile read_npy(Input& input);
VectorFile read_idx(Input& input);
VectorFile read_hdf5(Input& input);
VectorFile read_word2vec(Input& input);

VectorFile read_npz(Input& input);
VectorFile read_safetensors(Input& input);
/// Parquet and Arrow.
VectorFile read_columnar(Input& input);
/// Any file that stores its columns' names and types.
VectorFile read_fields(Input& input, const ColumnarFile& file);

class TextReader;
/// The text of GloVe, word2vec and fastText. Unless `sure`, nothing is taken from a text whose
/// lines are not each a word, then numbers.
std::optional<VectorFile> read_words(TextReader& text, bool sure);
/// .csv, .tsv and .txt. A file that looks like GloVe's is read as that.
VectorFile read_table(Input& input);
VectorFile read_json(Input& input);

/// The two numbers of a line "rows dimension".
std::optional<std::pair<std::uint64_t, std::uint64_t>> parse_counts(std::string_view line);
/// The name that ANN-Benchmarks and VIBE give to what the caller is after.
std::string usual_dataset(const Input& input, const std::vector<std::string>& names);

}  // namespace deltaemg::formats
