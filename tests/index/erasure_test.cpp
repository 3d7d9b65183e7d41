// Nothing that is written holds a removed row. The file's sections are searched here, as its page
// in the manual describes them.
#include <gtest/gtest.h>

#include <cmath>
#include <numeric>

#include "codes/compact.hpp"
#include "codes/rotation.hpp"
#include "support/index_bytes.hpp"
#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

template <class T>
std::vector<T> section_of(const std::string& bytes, const SectionType& type) {
  for (const auto& [entry, checked] : directory_of(bytes)) {
    if (entry.name() != type.tag) continue;
    std::vector<T> values(entry.bytes / sizeof(T));
    std::memcpy(values.data(), &bytes[entry.offset], entry.bytes);
    return values;
  }
  return {};
}

template <class T>
bool holds_bytes(const std::string& bytes, std::span<const T> values) {
  return bytes.find(std::string_view(reinterpret_cast<const char*>(values.data()),
                                     values.size_bytes())) != std::string::npos;
}

/// Which part of the file is left of nodes that have no id. A load checks that no edge and no
/// entry point leads to a free node, and each code belongs to one of those.
std::string leftover(const std::string& bytes) {
  const SavedSettings saved = section_of<SavedSettings>(bytes, section::kSettings).at(0);
  if (saved.linked_nodes != saved.live_nodes) return "a tombstone";
  const auto live = section_of<std::uint8_t>(bytes, section::kLive);
  for (const SectionType& type : {section::kBlocks, section::kVectors}) {
    const auto rows = section_of<char>(bytes, type);
    for (std::size_t at = 0; at < rows.size(); ++at) {
      const std::size_t node = at / (rows.size() / saved.nodes);
      if (rows[at] != 0 && (live[node / 8] >> node % 8 & 1) == 0) return std::string(type.tag);
    }
  }
  const auto batches = section_of<std::array<std::uint32_t, 2>>(bytes, section::kClusters);
  const auto codes = section_of<std::uint8_t>(bytes, section::kMemberCodes);
  for (std::size_t slot = 0; slot < 32 * batches.size(); ++slot) {
    if ((batches[slot / 32][1] >> slot % 32 & 1) != 0) continue;
    const std::size_t stride = codes.size() / batches.size();
    const std::uint8_t* batch = &codes[slot / 32 * stride];
    unsigned bits = std::accumulate(batch + slot % 32 * 4, batch + slot % 32 * 4 + 4, 0U);
    for (std::size_t at = 128 + 2 * (slot % 8) + slot / 8 % 2; at < stride; at += 16)
      bits |= batch[at] >> slot % 32 / 16 * 4 & 15;
    if (bits != 0) return "a member's code";
  }
  static_cast<void>(Index::deserialize(bytes));
  return "";
}

/// Under l2: how far the vector is from the nearest of the centre, the centroids and the anchors.
double to_nearest_mean(const std::string& bytes, std::span<const float> vector) {
  const SavedSettings saved = section_of<SavedSettings>(bytes, section::kSettings).at(0);
  const auto centre = section_of<float>(bytes, section::kCentre);
  const std::size_t dim = centre.size();
  std::vector<float> point(dim);
  for (std::size_t i = 0; i < vector.size(); ++i)
    point[i] = static_cast<float>((vector[i] - centre[i]) * saved.scale);
  std::vector<float> mean(dim);
  double least = distance(point, mean, Metric::l2);

  const auto panels = section_of<float>(bytes, section::kCentroids);
  for (std::size_t centroid = 0; centroid < panels.size() / (dim + 3); ++centroid) {
    for (std::size_t i = 0; i < dim; ++i)
      mean[i] = panels[centroid / 32 * 32 * (dim + 3) + 32 * i + centroid % 32];
    least = std::min(least, distance(point, mean, Metric::l2));
  }

  const Space space = Codebook::anchor_space({.dim = saved.dim, .centre = {}});
  const auto codes = section_of<std::byte>(bytes, section::kAnchors);
  ChunkedArray anchors(Sq8Codes::row_bytes(space), 1);
  Buffer<float> rotated(space.dim);
  Rotation(dim, saved.seed).apply(point.data(), rotated.data());
  mean.resize(space.dim);
  for (std::size_t at = 0; at < codes.size(); at += anchors.stride()) {
    anchors.write(0, std::span(codes).subspan(at, anchors.stride()));
    Sq8Codes(space, anchors.field(0)).decode(0, mean.data());
    least = std::min(least, distance(rotated.span(), mean, Metric::l2));
  }
  return least / saved.scale;
}

class Erasure : public testing::TestWithParam<Kind> {};
INSTANTIATE_TEST_SUITE_P(Kinds, Erasure, testing::ValuesIn(kKinds));

TEST_P(Erasure, NoRemovedOrReplacedRowIsWritten) {
  const Matrix rows = low_rank(1500, 24, 6, 1);
  std::vector<std::string> keys;
  std::vector<std::string> labels;
  std::vector<Column> columns{{"text", ColumnType::string}, {"tags", ColumnType::strings}};
  for (std::size_t row = 0; row < rows.rows(); ++row) {
    const std::string name = "<" + std::to_string(row) + ">";
    keys.push_back("key" + name);
    labels.push_back("label" + name);
    columns[0].strings.push_back("text" + name);
    columns[1].lists.push_back({"all", "tag" + name});
  }
  const Folder folder;
  const auto path = folder.path / "index";
  const std::string built = Index::build(rows.view(), {.kind = GetParam()},
                                         {.labels = labels, .keys = keys, .attributes = columns})
                                .serialize();
  for (const LoadOptions& way : {LoadOptions{}, {.mmap = true}, {.memory = 33'500'000}}) {
    write_bytes(path, built);
    Index index = Index::load(path, way);
    const Id added = 0x5ec2e7'5ec2e7;
    index.add(low_rank(1, 24, 6, 2).view(), {.ids = {&added, 1}});
    std::vector<Id> gone = id_range(0, 30, 50);
    index.remove(gone);
    index.remove({&added, 1});
    index.add(low_rank(1, 24, 6, 3).view(), {.ids = id_range(7, 1)});
    index.save(path);

    const std::string bytes = read_bytes(path);
    EXPECT_TRUE(bytes == index.serialize());
    EXPECT_EQ(leftover(bytes), "");
    EXPECT_FALSE(holds_bytes(bytes, rows.row(7)));
    EXPECT_FALSE(holds_bytes(bytes, std::span(&added, 1)));
    for (const Id id : gone) {
      EXPECT_FALSE(holds_bytes(bytes, rows.row(id)));
      EXPECT_EQ(bytes.find("<" + std::to_string(id) + ">"), std::string::npos);
    }
    EXPECT_TRUE(holds_bytes(bytes, rows.row(8)));
    EXPECT_NE(bytes.find("tag<7>"), std::string::npos);
    EXPECT_EQ(graph_fault(index), "");
  }
}

TEST_P(Erasure, NoVectorOfACancelledAddIsWritten) {
  Index index = Index::build(low_rank(600, 24, 6, 1).view(), {.kind = GetParam()});
  const Matrix more = low_rank(200, 24, 6, 2);
  const auto until_linking = [](const Progress& progress) { return progress.stage != "linking"; };
  EXPECT_THROW(index.add(more.view(), {}, {.progress = until_linking}), Cancelled);
  const std::string bytes = index.serialize();
  EXPECT_EQ(leftover(bytes), "");
  EXPECT_FALSE(holds_bytes(bytes, more.row(199)));
}

TEST_P(Erasure, TheCentreOfAFewRowsIsFittedAnew) {
  const Matrix rows = gaussian(4, 24, 1);
  Index index = Index::build(rows.view(), {.kind = GetParam()});
  index.remove(id_range(3, 1));
  // Four times the old centre, less the three rows that stay, was the fourth.
  const auto centre = section_of<float>(index.serialize(), section::kCentre);
  for (std::size_t i = 0; i < rows.dim; ++i)
    EXPECT_NEAR(3 * centre[i], rows.row(0)[i] + rows.row(1)[i] + rows.row(2)[i], 1e-5);
}

/// k-means gives some of the outliers a centroid, or an anchor, of their own.
void erase_outliers(Kind kind, std::size_t others) {
  constexpr std::size_t kOutliers = 100;
  Matrix rows = gaussian(kOutliers, 16, 2).mapped(40);
  rows.append(low_rank(others, 16, 4, 1).values);
  Index index = Index::build(rows.view(), {.kind = kind});
  const std::string before = index.serialize();
  std::vector<Id> exposed = id_range(0, kOutliers);
  std::erase_if(exposed, [&](Id id) { return to_nearest_mean(before, rows.row(id)) > 3; });
  ASSERT_GE(exposed.size(), 2U);

  // One at first, and then enough for a repair to erase them before any save does.
  index.remove(std::span(exposed).first(1));
  EXPECT_EQ(leftover(index.serialize()), "");
  EXPECT_GT(to_nearest_mean(index.serialize(), rows.row(exposed[0])), 30);
  EXPECT_EQ(index.info().unused_nodes, 1U);  // That took no new layout.
  index.remove(exposed);
  index.remove(id_range(kOutliers, others / 9));
  const std::string after = index.serialize();
  for (const Id id : exposed) EXPECT_GT(to_nearest_mean(after, rows.row(id)), 30) << id;
  EXPECT_EQ(leftover(after), "");
  EXPECT_GE(index.info().calibration.max_recall_at_10, 0.99);
}

TEST(Remnants, NoCentroidStaysAtARemovedOutlier) { erase_outliers(Kind::graph, 17'000); }
TEST(Remnants, NoAnchorStaysAtARemovedOutlier) { erase_outliers(Kind::compact, 3000); }

TEST_P(Erasure, SLOW_ManySmallRemovalsAndSavesKeepThePromise) {
  const Matrix rows = low_rank(4000, 32, 12, 1);
  const Matrix queries = low_rank(600, 32, 12, 2);
  Index index = Index::build(rows.view(), {.kind = GetParam()});
  for (Id round = 0; round < 20; ++round) {
    index.remove(id_range(round, 40, 100));
    index = Index::deserialize(index.serialize());
  }
  const Result result = index.search(queries.view(), {.recall = 0.9, .audit = false});
  const Grade graded = grade(Model(rows, Metric::l2).keeping(index.ids()), queries, result);
  EXPECT_EQ(graded.fault, "");
  EXPECT_GE(graded.recall, 0.9);
  EXPECT_LT(graded.recall, 1);  // A scan would find all.
  EXPECT_EQ(graph_fault(index), "");
}

}  // namespace
}  // namespace deltaemg::test
