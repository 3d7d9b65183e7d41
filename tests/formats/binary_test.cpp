#include <algorithm>

#include "reading.hpp"

namespace deltaemg::test {
namespace {

using namespace std::string_literals;

std::string npy(const std::string& descr, const std::string& shape, const std::string& values,
                char version = 1, const std::string& order = "False") {
  const std::string header =
      "{'descr': " + descr + ", 'fortran_order': " + order + ", 'shape': " + shape + ", }\n";
  return "\x93NUMPY"s + version + '\0' +
         raw({static_cast<std::uint32_t>(header.size())}).substr(0, version == 1 ? 2 : 4) + header +
         values;
}

const std::string kTwo = raw({2});
const std::string kFloats = raw({1.F, 2.F, 3.F, -4.5F});
const std::string kFvecs = kTwo + kFloats.substr(0, 8) + kTwo + kFloats.substr(8);
const std::string kFbin = kTwo + kTwo + kFloats;
const std::string kNpy = npy("'<f4'", "(2, 2)", kFloats);
const std::string kIdx = "\0\0\x08\x03\0\0\0\x02\0\0\0\x01\0\0\0\x02\x01\x02\x03\xff"s;
const std::string kWord2vec = "2 2\ncat " + kFloats.substr(0, 8) + "\ndög " + kFloats.substr(8);

TEST(Binary, EachFormatGivesItsValues) {
  expect_read({
      {"a.fvecs", kFvecs, "1 2; 3 -4.5"},
      {"A.FVECS", kFvecs, "1 2; 3 -4.5"},
      {"-", kFvecs, "1 2; 3 -4.5", {.format = "fvecs"}},
      {"a.ivecs", raw({2, 7, -8}), "7 -8"},
      {"a.bvecs", kTwo + "\x01\xff", "1 255"},
      {"a.fbin", kFbin, "1 2; 3 -4.5"},
      {"a.u8bin", raw({1, 2}) + "\x01\xff", "1 255"},
      {"a.i8bin", raw({1, 2}) + "\x01\xff", "1 -1"},
      {"a.ibin", raw({1, 2, 7, 8}), "7 8"},
      {"a.ibin", raw({1, 2, 7, 8}) + raw({.5F, .6F}), "7 8"},
      {"images-idx3-ubyte", kIdx, "1 2; 3 255"},
      {"a.idx", "\0\0\x0b\x02\0\0\0\x01\0\0\0\x02\x01\x00\xff\xfe"s, "256 -2"},
      {"a.bin", kWord2vec, "<cat> 1 2; <dög> 3 -4.5"},
      {"a.bin", kWord2vec + "\n", "1 2; 3 -4.5", {.label_column = "none"}},
  });
}

TEST(Binary, NpyInEveryLayout) {
  expect_read({
      {"a.npy", kNpy, "1 2; 3 -4.5"},
      {"misnamed.fvecs", kNpy, "1 2; 3 -4.5"},
      {"a.npy", npy("'<f4'", "(2L, 2L)", kFloats, 2), "1 2; 3 -4.5"},
      {"a.npy", npy("'<f4'", "(4,)", kFloats, 3), "1 2 3 -4.5"},
      {"a.npy", npy("'|u1'", "(2, 3)", "\1\2\3\4\5\6", 1, "True"), "1 3 5; 2 4 6"},
      {"a.npy", npy("'|u1'", "(2, 3)", "\1\2\3\4\5\6", 1, "True"), "1 3 5", {.max_rows = 1}},
      {"a.npy", npy("'>f4'", "(1, 1)", "\x3f\xc0\0\0"s), "1.5"},
      {"a.npy", npy("'<f2'", "(1, 2)", raw<std::uint16_t>({0x3c00, 0xc100})), "1 -2.5"},
      {"a.npy", npy("'<f8'", "(1, 1)", raw({0.25})), "0.25"},
      {"a.npy", npy("'<i8'", "(1, 2)", raw<std::int64_t>({-3, 70000})), "-3 70000"},
  });
}

TEST(Binary, DamageIsNamed) {
  expect_refused({
      {"a.fvecs", "", "empty"},
      {"a.fvecs", kFvecs.substr(0, 20), "a.fvecs*cut short*row 1*--max-rows 1"},
      {"a.fvecs", kFvecs + raw({3, 0, 0, 0}), "row 2 has dimension 3"},
      {"a.fvecs", raw({0}), "dimension is 0"},
      {"a.fvecs", raw({65537}), "65537*65536"},
      {"a.fbin", raw({1000000000, 2}) + kFloats, "counts 1000000000 rows*holds 2*--max-rows 2"},
      {"a.fbin", raw({-1, 2}) + kFloats, "limit of 2000000000"},
      {"a.u8bin", kFbin, "more data after the 2 rows"},
      {"a.npy", npy("'|O'", "(2,)", ""), "objects"},
      {"a.npy", npy("[('a', '<f4')]", "(2,)", ""), "records"},
      {"a.npy", npy("'<c8'", "(1, 2)", kFloats), "'<c8'"},
      {"a.npy", npy("'<f4'", "(1, 2, 2)", kFloats), "(1,2,2)*2-D"},
      {"a.npy", npy("'<f4'", "(2, 2)", kFloats, 4), "version 4"},
      {"a.bin", kFbin, "--format*fbin"},
      {"a.npz", "PK\3\4....", "zip"},
      {"a.demg", "\x89\x44\x45MG\r\n\x1a", "an index"},
      {"a.fvecs", "version https://git-lfs", "Git LFS"},
  });
}

TEST(Binary, EveryTruncationIsRefused) {
  for (const auto& [format, bytes] :
       {std::pair("fbin", kFbin), {"npy", kNpy}, {"idx", kIdx}, {"word2vec", kWord2vec}}) {
    for (std::size_t size = 0; size < bytes.size(); ++size) {
      expect_error(outcome(stream("a", bytes.substr(0, size)), {.format = format}), "FormatError");
    }
  }
}

TEST(Binary, ACroppedDownloadIsReadWithMaxRows) {
  expect_read({{"a.fbin", raw({1000000000, 2}) + kFloats + "x", "1 2; 3 -4.5", {.max_rows = 2}}});
}

TEST(Binary, BigAnnsNamesAreKnown) {
  expect_read({
      {"base.1B.fbin.crop_nb_2", kFbin, "1 2; 3 -4.5"},
      {"base.1B.fbin.crop_nb_2", raw({1'000'000'000, 2}) + kFloats, "1 2; 3 -4.5"},
      {"base.1B.u8bin.crop_nb_1", raw({1'000'000'000, 2}) + "\x01\xff", "1 255"},
  });
  const std::string truth = raw({1, 2, 7, 8}) + raw({.5F, .6F});
  VectorFile file;
  file.values = read_truth(stream("query_gt100.bin", truth));
  EXPECT_EQ(spelled(std::move(file)), "7 8");
}

TEST(Binary, ARowCountThatLooksLikeGzipIsNotUnpacked) {
  constexpr int kRows = 0x088b1f;
  EXPECT_EQ(
      read_vectors(stream("a.u8bin", raw({kRows, 1}) + std::string(kRows, 'x'))).values.rows(),
      kRows);
}

TEST(Options, AreHonouredOrRefused) {
  expect_refused({
      {"a.npy", kNpy, "InvalidArgument*--header does not apply*npy", {.header = true}},
      {"a.csv", "1,2", "--dataset does not apply", {.dataset = "train"}},
      {"a.jsonl", "[1]", "--delimiter does not apply", {.delimiter = ";"}},
      {"a.csv", "1,2", "unknown format 'xls'*fvecs", {.format = "xls"}},
      {"a.csv", "1,2", "--max-rows must", {.max_rows = 0}},
      {"a.csv", "1,2", "--encoding must", {.encoding = "ebcdic"}},
      {"a.gz", "\x1f\x8b\x08", "cannot read gzip", {.codecs = {}}},
  });
  expect_error(outcome_of([] { return spelled(read_vectors(stream("a.csv", "0,1\n5,7\n"))); }),
               "header=True or header=False");
}

TEST(Options, ProgressCanCancel) {
  int calls = 0;
  const ReadOptions options{.progress = [&](const Progress&) { return ++calls < 3; }};
  EXPECT_THROW((void)read_vectors(stream("a.csv", repeated("1.5,2.5\n", 100000), 4096), options),
               Cancelled);
}

TEST(Hdf5, TakesThePartThatIsNeeded) {
  std::string asked;
  ReadOptions options;
  options.codecs.open_hdf5 = [&](const std::filesystem::path& path) {
    EXPECT_EQ(std::filesystem::file_size(path), 8);  // The stream was copied to a file.
    return Hdf5File{{"neighbors", "test", "train"}, "angular", [&](const std::string& name) {
                      asked += name + " ";
                      return Hdf5Dataset{.dim = 2, .read = [](std::size_t, std::size_t) {
                                           return Matrix(Scalar::int32, 0, 2);
                                         }};
                    }};
  };
  const auto file = [] { return stream("a", "\x89HDF\r\n\x1a\n"); };
  EXPECT_EQ(read_vectors(file(), options).metric, Metric::cosine);
  options.queries = true;
  (void)read_vectors(file(), options);
  (void)read_truth(file(), options);
  EXPECT_EQ(asked, "train test neighbors ");
  options.dataset = "base";
  expect_error(outcome(file(), options), "no dataset 'base'*--dataset*'train'");
}

}  // namespace
}  // namespace deltaemg::test
