// Chunked arrays, and the file as a container of sections.
#include <gtest/gtest.h>

#include "index/change/apply.hpp"
#include "index/change/build.hpp"
#include "index/file/layout.hpp"
#include "index/options.hpp"
#include "storage/chunked_array.hpp"
#include "storage/section_writer.hpp"
#include "support/index_bytes.hpp"
#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

TEST(ChunkedArray, GrowsWithoutMovingItsFullChunks) {
  constexpr std::size_t kStride = 3 << 20;  // So that a chunk has 8 rows.
  ChunkedArray array(kStride, 0);
  std::size_t used = 0;
  for (const std::size_t rows : {1, 2, 7, 9, 10, 16, 35}) {
    ChunkedArray grown = array.grown(used, rows);
    ASSERT_GE(grown.capacity(), rows);
    for (std::size_t i = 0; i < used / 8 * 8; ++i) EXPECT_EQ(grown.row(i), array.row(i));
    for (; used < rows; ++used) {
      EXPECT_EQ(grown.row(used)[kStride - 1], std::byte{0});
      grown.address(used)[kStride - 1] = static_cast<std::byte>(used + 1);
    }
    array = std::move(grown);
  }
  const ChunkedArray last_bytes = array.field(kStride - 1);
  const ChunkedArray copy = array.copy(9);
  for (std::size_t i = 0; i < used; ++i)
    EXPECT_EQ(*last_bytes.row(i), static_cast<std::byte>(i + 1));
  EXPECT_EQ(copy.row(8)[kStride - 1], std::byte{9});
  EXPECT_NE(copy.row(8), array.row(8));
}

TEST(ChunkedArray, KeepsAnIndexInPlaceThroughAnAdd) {
  const Matrix rows = gaussian(140, kMaxDim, 1);  // 128 of these fill a chunk.
  const std::vector<Id> ids = id_range(0, 130);
  const Settings settings = resolve({.kind = Kind::graph, .degree = 2, .candidates = 2});
  SharedState shared(std::make_unique<State>(build_contents(
      {settings, Metric::l2}, RowSource::of(rows.view().slice(0, 130)), ids, Job(1))));
  Writer writer(shared, Job(1));
  const std::byte* before = writer.graph().vectors().rows().row(0);
  apply(writer, {.ids = id_range(130, 10), .vectors = rows.view().slice(130, 10)}, Job(1));
  EXPECT_EQ(writer.graph().vectors().rows().row(0), before);
  std::vector<float> values(kMaxDim);
  for (const Id id : {0, 77, 129, 139}) {
    writer.graph().vectors().read(*writer.state().nodes_by_id().find(id), values.data());
    EXPECT_TRUE(std::ranges::equal(values, rows.row(id)));
  }
}

/// The same file, as a later release might write it.
std::string with_section(const std::string& bytes, const SectionType& added) {
  std::string out;
  const SectionWriter::Sink sink = [&](std::string_view piece) { out += piece; };
  SectionWriter file(sink, Job(1));
  for (const auto& [entry, checked] : directory_of(bytes)) {
    file.write({entry.name(), SectionType::required, {}}, bytes.substr(entry.offset, entry.bytes));
  }
  file.write(added, std::string("from the future"));
  file.finish();
  return out;
}

TEST(Sections, OnlyOptionalOnesMayBeUnknown) {
  const std::string bytes = Index::build(gaussian(20, 4, 1).view()).serialize();
  std::string optional = with_section(bytes, {"hints", SectionType::optional, {}});
  EXPECT_TRUE(Index::deserialize(optional).serialize() == bytes);
  optional[optional.find("the future")] = 'T';
  const auto message = [](const std::string& file) {
    return error_of<FormatError>([&] { return Index::deserialize(file); });
  };
  EXPECT_TRUE(message(optional).ends_with("the section of hints does not match its checksum"));
  EXPECT_TRUE(
      message(with_section(bytes, {"new\x1b codes", SectionType::required, {}}))
          .ends_with("section of new? codes, which this deltaemg cannot read: upgrade deltaemg"));
  EXPECT_TRUE(message(with_section(bytes, section::kCentre)).ends_with("centre stands twice"));
}

TEST(Sections, LargeOnesStartOnAPage) {
  std::size_t large = 0;
  const Index index = Index::build(gaussian(300, 70, 1).view(), quick(Kind::quantized));
  for (const auto& [entry, checked] : directory_of(index.serialize())) {
    if (entry.bytes < kLargeSection) continue;
    EXPECT_EQ(entry.offset % kDirectAlignment, 0U) << entry.name();
    ++large;
  }
  EXPECT_EQ(large, 2U);
}

}  // namespace
}  // namespace deltaemg::test
