// word2vec's binary file: a line "rows dimension", then for each row a word, a space and float32
// values, with or without a line feed.
#include <algorithm>

#include "formats/binary/dense.hpp"
#include "formats/readers.hpp"
#include "formats/row_collector.hpp"

namespace deltaemg::formats {
namespace {

/// The bytes before the next space, without taking them; nothing if the file ends first.
std::optional<std::string_view> peek_word(Input& input, std::size_t row) {
  for (std::size_t size = 64; size <= kMaxLabelBytes; size *= 4) {
    const std::string_view bytes = input.peek(size);
    const std::size_t space = bytes.find(' ');
    if (space != std::string_view::npos) return bytes.substr(0, space);
    if (bytes.size() < size) return std::nullopt;
  }
  input.fail_at(row, {"the word is longer than the limit of ", kMaxLabelBytes >> 20, " MiB"});
}

}  // namespace

VectorFile read_word2vec(Input& input) {
  if (input.purpose() != Purpose::vectors) input.fail({"a word2vec file holds no ids"});
  const std::string_view head = input.peek(64);
  const std::size_t line_end = head.find('\n');
  const auto counts = parse_counts(head.substr(0, line_end));
  if (line_end == std::string_view::npos || !counts) {
    input.fail({"a word2vec file starts with a line \"rows dimension\", and this one does not"});
  }
  const auto [rows, dim] = *counts;
  input.skip(line_end + 1);
  const std::size_t wanted = std::min<std::uint64_t>(rows, input.max_rows());
  input.check_shape(wanted, dim);

  RowCollector collected(input);
  Decoder decoder(input.options().encoding.value_or("utf-8"));
  for (std::size_t row = 0; row < wanted; ++row) {
    const auto word = peek_word(input, row);
    if (!word) fail_cut(input, rows, row);
    char* values = collected.start_row(Scalar::float32, dim);
    if (!input.options().label_column) {
      const auto label = decoder.whole(*word);
      if (!label) input.fail_at(row, {excerpt(*word), " is not in that encoding"});
      collected.add_label(row, *label);
    }
    input.skip(word->size() + 1);
    if (input.read(values, dim * sizeof(float)) < dim * sizeof(float)) fail_cut(input, rows, row);
    if (input.peek(1) == "\n") input.skip(1);
  }
  expect_end(input, rows);
  return collected.finish();
}

}  // namespace deltaemg::formats
