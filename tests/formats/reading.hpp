// Reads a file from memory, and tells the outcome as one string that a test can compare.
#pragma once

#include <gtest/gtest.h>

#include <initializer_list>
#include <string>

#include "deltaemg/formats.hpp"
#include "formats/quoting.hpp"

namespace deltaemg::test {

/// Hands out at most `piece` bytes a call, as a pipe may.
inline Source stream(const std::string& name, std::string bytes, std::size_t piece = 1 << 20) {
  return {
      [bytes = std::move(bytes), piece, at = std::size_t{0}](char* out, std::size_t size) mutable {
        const std::size_t count = bytes.copy(out, std::min(size, piece), at);
        at += count;
        return count;
      },
      name};
}

/// "#7 <cat> 1 2; #9 <dog> 3 4".
inline std::string spelled(VectorFile file) {
  const VectorsView view = file.values.as_vectors();
  std::vector<float> row(view.dim);
  std::string text;
  for (std::size_t i = 0; i < view.rows; ++i) {
    if (!file.ids.empty()) text += "#" + std::to_string(file.ids.at(i)) + " ";
    if (!file.labels.empty()) text += "<" + file.labels.at(i) + "> ";
    view.copy_row(i, row.data());
    for (const float value : row) text += formats::shortest(value) + " ";
    text.insert(text.size() - 1, ";");
  }
  return text.substr(0, text.size() - 2);
}

template <class Read>
std::string outcome_of(Read read) {
  try {
    return read();
  } catch (const FormatError& error) {
    return std::string("FormatError: ") + error.what();
  } catch (const InvalidArgument& error) {
    return std::string("InvalidArgument: ") + error.what();
  }
}

inline std::string outcome(const Source& source, ReadOptions options = {}) {
  options.flags = true;
  return outcome_of([&] { return spelled(read_vectors(source, options)); });
}

struct Case {
  std::string name;
  std::string bytes;
  std::string expected;
  ReadOptions options{};
};

inline void expect_read(std::initializer_list<Case> cases) {
  for (const Case& one : cases) {
    for (const std::size_t piece : {1, 1 << 20}) {
      EXPECT_EQ(outcome(stream(one.name, one.bytes, piece), one.options), one.expected)
          << printable(one.bytes);
    }
  }
}

/// `expected` lists, parted by "*", what the error must say.
inline void expect_error(const std::string& message, std::string_view expected) {
  EXPECT_TRUE(message.starts_with("FormatError") || message.starts_with("InvalidArgument"))
      << expected << " / " << message.substr(0, 200);
  while (!expected.empty()) {
    const std::string_view part = expected.substr(0, expected.find('*'));
    EXPECT_NE(message.find(part), std::string::npos) << part << " / " << message.substr(0, 400);
    expected.remove_prefix(std::min(part.size() + 1, expected.size()));
  }
}

inline void expect_refused(std::initializer_list<Case> cases) {
  for (const Case& one : cases)
    expect_error(outcome(stream(one.name, one.bytes), one.options), one.expected);
}

template <class T>
std::string raw(std::initializer_list<T> values) {
  return {reinterpret_cast<const char*>(values.begin()), values.size() * sizeof(T)};
}

inline std::string repeated(std::string_view text, std::size_t count) {
  std::string all;
  while (count-- > 0) all += text;
  return all;
}

}  // namespace deltaemg::test
