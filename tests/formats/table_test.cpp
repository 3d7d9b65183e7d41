#include "reading.hpp"

namespace deltaemg::test {
namespace {

const std::string kPlain = "0.5 -1.25; 2.5 4";
const std::string kWithIds = "#7 0.5 -1.25; #3 2.5 4";
const std::string kWithLabels = "<a> 0.5 -1.25; <b> 2.5 4";

std::string utf16(std::u16string_view text, bool big_endian) {
  std::string bytes(reinterpret_cast<const char*>(text.data()), 2 * text.size());
  for (std::size_t i = 0; big_endian && i < bytes.size(); i += 2) std::swap(bytes[i], bytes[i + 1]);
  return bytes;
}

TEST(Table, AsSpreadsheetsSaveIt) {
  expect_read({
      {"a.csv", "0.5,-1.25\n2.5,4", kPlain},
      {"a.csv", "\xef\xbb\xbfx,y\r\n0.5,-1.25\r\n\r\n2.5,4\r\n,\r\n\x1a", kPlain},
      {"a.csv", "0.5,-1.25\r2.5,4\r", kPlain},
      {"a.csv", "x;y\n0,5;-1,25\n2,5;4\n", kPlain},
      {"a.csv", "sep=;\n0,5;-1,25\n2,5;4\n", kPlain},
      {"a.csv", "\"0,5\",\"-1,25\"\n\"2,5\",4\n", kPlain},
      {"a.csv", "0.5,-1.25,\n2.5,4,\n", kPlain},
      {"a.csv", ",,,\n,x,y,\n,0.5,-1.25,\n,2.5,4,\n", kPlain},
      {"a.csv", "Vectors of 2024\n\nx,y\n0.5,-1.25\n2.5,4\n", kPlain},
      {"a.csv", "Vectors of 2024,\n,\nx,y\n0.5,-1.25\n2.5,4\n", kPlain},
      {"a.csv", "Vectors\n0.5,-1.25\n2.5,4\n", kPlain},
      {"a.csv", " +.5 , −1.25\n2.5D+00, 4.\n", kPlain},
      {"a.csv", "x,y\n0.5,-1.25\nx,y\n2.5,4\n", kPlain},
      {"a.csv", "\"1,234.5\",0.5\n", "1234.5 0.5"},
      {"a.csv", "1.234;1,234\n", "1234 1.234", {.decimal = ","}},
      {"a.txt", utf16(u"\ufeffname\tx\r\nb\U0001F600\t1.5\r\n", false), "<b\U0001F600> 1.5"},
      {"a.csv", utf16(u"\ufeff0.5,-1.25\n2.5,4", true), kPlain},
      {"a.csv", utf16(u"0.5,-1.25\n2.5,4", false), kPlain, {.encoding = "UTF-16LE"}},
      {"a.csv", utf16(u"\ufeff0.5,-1.25\n2.5,4", true), kPlain, {.encoding = "utf-16"}},
      {"a.csv", raw<char32_t>({0xfeff, 0x1F600, ',', '1', '.', '5'}), "<\U0001F600> 1.5"},
      {"a.csv", "\x93\xfa\x96\x7b,1.5\n", "<日本> 1.5", {.encoding = "shift_jis"}},
      {"a.csv", "caf\xe9 \x80,1.5\n", "<café €> 1.5", {.encoding = "cp1252"}},
  });
}

TEST(Table, AsPandasRAndNumpySaveIt) {
  expect_read({
      {"a.csv", ",0,1\n0,0.5,-1.25\n1,2.5,4.0\n", kPlain},
      {"a.csv", ",0,1\n7,0.5,-1.25\n3,2.5,4.0\n", kWithIds},
      {"a.csv", ",0,1\na,0.5,-1.25\nb,2.5,4.0\n", kWithLabels},
      {"a.csv", ",0.0,1.0\n0,5,6\n1,7,8\n", "5 6; 7 8"},
      {"a.csv", ",0,1\n0,5,6\n1,7,8\n", "5 6; 7 8"},
      {"a.csv", "0,1\n0.5,-1.25\n2.5,4.0\n", kPlain},
      {"a.csv", "0,1,label\n0.5,-1.25,a\n2.5,4.0,b\n", kWithLabels},
      {"a.csv", ",Unnamed: 0,id,0,1\n0,0,7,0.5,-1.25\n1,1,3,2.5,4.0\n", kWithIds},
      {"a.csv", "\"\",\"V1\",\"V2\"\n\"1\",0.5,-1.25\n\"2\",2.5,4\n", kPlain},
      {"a.csv", "\"\";\"V1\";\"V2\"\n\"1\";0,5;-1,25\n\"2\";2,5;4\n", kPlain},
      {"a.txt", "\"V1\" \"V2\"\n\"1\" 0.5 -1.25\n\"2\" 2.5 4\n", kPlain},
      {"a.tsv", "V1\tV2\na\t0.5\t-1.25\nb\t2.5\t4\n", kWithLabels},
      {"a.txt", "\"V1\"\n\"a \\\"b\\\"\" 0.5\n", "<a \"b\"> 0.5"},
      {"a.txt", "# made today\n5.0e-01  -1.25e+00\n2.5e+00 4.0e+00 \n# end\n", kPlain},
      {"a.csv", "# id,x,y\n7.000e+00,0.5,-1.25\n3.000e+00,2.5,4\n", kWithIds},
      {"a.txt", "# id x y\n7 0.5 -1.25\n3 2.5 4\n", kWithIds},
      {"a.txt", "# row vectors\n0.5 -1.25\n2.5 4\n", kPlain},
      {"a.txt", "1.5\n2.5\n", "1.5; 2.5"},
      {"a.csv", "1,2,3\n4,5,6\n7,8,9\n", "1 2 3; 4 5 6; 7 8 9"},
      {"a.txt", "3 1\n5 9\n2 6\n7 7\n", "3 1; 5 9; 2 6; 7 7"},
      {"a.csv", "1e-60,1e-999\n", "0 0"},
  });
}

TEST(Table, ACharacterMayLieAcrossTwoReads) {
  for (const std::u16string_view first : {u"a", u"ab"}) {
    std::u16string text = u"\ufeff" + std::u16string(first);
    for (int i = 0; i < 40'000; ++i) text += u"\U0001F600";
    const auto labels = read_labels(stream("a.txt", utf16(text, false)));
    EXPECT_EQ(labels.at(0).substr(first.size()), repeated("\U0001F600", 40'000));
  }
}

TEST(Table, WithAWholeVectorInACell) {
  expect_read({
      {"a.csv", "id,embedding\n7,\"[0.5,-1.25]\"\n3,\"[2.5,4]\"\n", kWithIds},
      {"a.tsv", "7\t[0.5,-1.25]\n3\t[2.5,4]\n", kWithIds},
      {"a.csv", "7,[0.5,-1.25]\n3,[2.5,4]\n", kWithIds},
      {"a.txt", "7|{0.5,-1.25}\n3|{2.5,4}\n", kWithIds},
      {"a.txt",
       " id |  embedding\n----+-------------\n  7 | [0.5,-1.25]\n  3 | [2.5,4]\n(2 rows)\n",
       kWithIds},
      {"a.csv", ",text,n,vector\n0,a,5,\"[ 0.5\n -1.25]\"\n1,b,6,[2.5 4. ]\n", kWithLabels},
      {"a.csv",
       "v\n\"[np.float32(0.5), np.float32(-1.25)]\"\n\"array([2.5, 4.], dtype=float32)\"\n",
       kPlain},
      {"a.tsv", "a\t0.5 -1.25\nb\t2.5 4.0\n", kWithLabels},
      {"a.csv", "v\n\"[np.uint8(5), np.uint8(6)]\"\n", "5 6"},
      {"a.txt", "[0.5, -1.25]\n[2.5, 4]\n", kPlain},
      {"a.csv", "p,q\n[1],[2]\n", "2", {.columns = "q"}},
      {"a.csv", "v\n\"[ 1.5  2.5  3.5\n  4.5]\"\n\"[-1.5  2.5  3.5\n  4.5]\"\n",
       "1.5 2.5 3.5 4.5; -1.5 2.5 3.5 4.5"},
      {"a.csv", "My vectors\n\nembedding\n[0.5 -1.25]\n[2.5 4]\n", kPlain},
      {"a.csv", "[ 0.5  -1.25]\n[ 2.5   4.  ]\n", kPlain},
  });
}

TEST(Table, NamesTheDotsOfAShortenedArray) {
  const std::string wrapped = "[ 0.1 -0.2  0.3 ... -0.4  1.5\n -1.6]";
  expect_refused({
      {"a.csv", "embedding\n" + repeated('"' + wrapped + "\"\n", 3), "line 2*'...'"},
      {"a.csv", repeated('"' + wrapped + "\"\n", 3), "'...'"},
      {"a.csv", "embedding\n" + repeated("[ 96.2 -14.  ...  15.4  12.9 ]\n", 3), "line 2*'...'"},
      {"a.csv", "a,b,...,c\n0.1,0.2,...,0.3\n0.4,0.5,...,0.6\n", "line 2*column 3*'...'"},
      {"a.txt", repeated(wrapped + "\n", 3), "shortened with '...'"},
      {"a.txt", "[[0.1 0.2 ... 0.3]\n [0.4 0.5 ... 0.6]]\n", "shortened with '...'"},
      {"a.txt", "array([0.1, 0.2, ..., 0.3,\n  0.4])\n", "shortened with '...'"},
  });
  expect_read({{"a.csv", "word,x\na,0.5\n...,1.5\nb,2.5\n", "<a> 0.5; <...> 1.5; <b> 2.5"}});
}

TEST(Table, KeepsIdsAndLabels) {
  expect_read({
      {"a.csv", "x,ID,y\n0.5,7,-1.25\n2.5,3,4\n", kWithIds},
      {"a.tsv", "id\tname\tx\n7\titem 1\t0.5\n9\titem 2\t1.5\n",
       "#7 <item 1> 0.5; #9 <item 2> 1.5"},
      {"a.csv", "doc_id,x\n9223372036854775807,1\n", "#9223372036854775807 1"},
      {"a.csv", "id,x\n7,1\nb,2\n", "<7> 1; <b> 2", {.label_column = "id"}},
      {"a.csv", ",x\n7,1\nb,2\n", "<7> 1; <b> 2"},
      {"a.csv", "name,x\na,1\nTotal,2\nb,3\n", "<a> 1; <Total> 2; <b> 3"},
      {"a.csv", "id,x\n007,1\n", "<007> 1"},
      {"a.csv", "id,x\n1.23457E+15,1\n", "<1.23457E+15> 1"},
      {"a.csv", "user_id,x\n7,1\n7,2\n", "1; 2"},
      {"a.csv", "label,p1,p2\n5,0,255\n5,3,0\n", "<5> 0 255; <5> 3 0"},
      {"a.csv", "name,x\n\"a, \"\"b\"\"\nc\",1\nNA,2\n#tag,3\n[CLS],4\n",
       "<a, \"b\"\nc> 1; <NA> 2; <#tag> 3; <[CLS]> 4"},
      {"a.tsv", "\"\t1.5\nthe\t2.5\n\"\t3.5\n", "<\"> 1.5; <the> 2.5; <\"> 3.5"},
      {"a.csv", "7,0.5,-1.25\n3,2.5,4\n", kWithIds, {.id_column = "1"}},
      {"a.csv", "7,0.5,-1.25\n3,2.5,4\n", kWithIds, {.expected_dim = 2}},
      {"a.csv", "7,0.5,-1.25\n3,2.5,4\n", kPlain, {.columns = "2-"}},
      {"a.csv", "7,0.5\n3,2.5\n", "7 0.5; 3 2.5", {.id_column = "none"}},
      {"a.csv",
       "0,.1,.2,.3\n1,.1,.2,.3\n2,.1,.2,.3\n3,.1,.2,.3\n4,.1,.2,.3\n",
       "0.1 0.2 0.3",
       {.max_rows = 1}},
      {"a.csv", "0,1\n5,7\n", "5 7", {.header = true}},
      {"a.csv", "0,1\n5,7\n", "0 1; 5 7", {.header = false}},
      {"a.csv", "1,2,3\n0.5,-1.25\n2.5,4\n", kPlain, {.skip_lines = 1}},
  });
}

TEST(Table, DoubtNamesTheLineAndTheOption) {
  expect_refused({
      {"a.csv", "7,0.5,-1.25\n3,2.5,4.5\n", "line 1*column 1*--id-column 1*--columns 1-3"},
      {"a.csv", "0.5,-1.25,1\n2.5,4.5,0\n", "column 3*--label-column 3"},
      {"a.csv", "1,9,8\n2,7,9\n3,9,1\n4,0,3\n", "column 1*--id-column 1"},
      {"a.csv", "id,x\n7,1\nb,2\n", "line 3*--label-column id"},
      {"a.csv", "name,x\na,1\nb,2\nTotal,3\n", "line 4*total*--max-rows 2"},
      {"a.csv", "place,x,y,z\n\"(48.1, 11.6)\",1,2,3\n", "'place'*3 columns*--columns"},
      {"a.csv", "90210,9,8\n10115,7,9\n75001,9,1\n", "column 1*--id-column 1"},
      {"a.csv", "0,1,2\n5,7,9\n", "line 1*--header or --no-header"},
      {"a.csv", "year,e0,e1\n2024.5,1,2\n", "'year'*--columns 2-3"},
      {"a.csv", "1,234;2\n5;6\n", "line 1*'1,234'*--decimal"},
      {"a.csv", "0,5;1\n0,25;1.234\n", "line 2*'1.234'*--decimal"},
      {"a.csv", "p,q\n[1],[2]\n", "both hold vectors*--columns"},
      {"a.csv", "caf\xe9,1.5\n", "line 1*--encoding cp1252"},
      {"a.csv", utf16(u"0.5,-1.25\n2.5,4", false), "line 1*--encoding utf-16le"},
      {"a.jsonl", utf16(u"[0.5]", false), "line 1*--encoding utf-16le"},
      {"a.csv", utf16(u"\ufeff0.5\n1.5", false) + "x", "cut short*utf-16le"},
      {"a.csv", "a\x81,1.5\n", "not cp1252*--encoding", {.encoding = "cp1252"}},
      {"a.csv",
       "\xef\xbb\xbf"
       "1.5\n",
       "marked as utf-8",
       {.encoding = "cp1252"}},
      {"a.csv", "1.5\n", "--encoding must*'klingon'", {.encoding = "klingon"}},
      {"a.csv", "1,2,3\n0.5,1.5\n2.5,4\n", "line 1*--skip-lines 1"},
      {"a.csv", "x,y\n1,2\n", "InvalidArgument*--id-column names 'key'", {.id_column = "key"}},
      {"a.csv", "x,y\na,2\n", "line 2*'a' is not an id*--label-column", {.id_column = "x"}},
  });
}

TEST(Table, ABadCellIsNeverDropped) {
  const std::string many = repeated("0.5,1.5,2.5\n", 300);
  expect_refused({
      {"a.csv", "0.5,oops,2.5\n" + many, "line 1*column 2*'oops'"},
      {"a.csv", "oops,1.5,2.5\n" + many, "line 1*column 1*'oops'"},
      {"a.csv", many + "0.5,1.5x,2.5\n", "line 301*column 2*'1.5x'"},
      {"a.csv", many + "0.5,1.5\n", "line 301*2 cells*3"},
      {"a.csv", many + "0.5,1.5,2.5,3.5\n", "line 301*4 cells"},
      {"a.csv", "0.5,1.5\n" + many, "line 1*2 cells"},
      {"a.csv", "NaN,NaN,NaN\n" + many, "line 1*'NaN'"},
      {"a.csv", many + "#N/A,1,2\n", "line 301*'#N/A'"},
      {"a.csv", "0.5,,2.5\n", "column 2*missing"},
      {"a.csv", "x,y\n0.5,inf\n", "line 2*'y'*not finite"},
      {"a.csv", "x,y\n0.5,1e39\n", "too large"},
      {"a.csv", "x,y\n0.5,12%\n", "'12%'"},
      {"a.csv", "x,y\n0.5,(1.5)\n", "'(1.5)'"},
      {"a.csv", repeated("0.5,1.5,\n", 300) + "0.5,1.5,2.5\n", "line 301*column 3"},
      {"a.csv", "id,v\n1,\n2,[1]\n", "line 2*missing"},
      {"a.csv", "v\n[0.1 ... 0.9]\n", "line 2*shortened"},
      {"a.csv", "v\n\"[1,2]\"\n\"[1,2,3]\"\n", "line 3*3 values*line 2 has 2"},
      {"a.csv", "name,x\nb,1\n\"c,2\nd,3\n", "line 3*quote"},
      {"a.csv", "x,y\n", "no vectors"},
      {"a.csv", std::string("1,2\n3,\0\0", 8), "line 2*NUL"},
  });
}

TEST(Table, SaysWhatItLeftOut) {
  const VectorFile file = read_vectors(stream("a.csv", "Title\nname,city,e10,e2\na,b,1,2\n,,,\n"));
  EXPECT_EQ(file.notes, (std::vector<std::string>{
                            "left out line 1, 'Title', as a title", "left out column 2 ('city')",
                            "the coordinates are in the file's order, with 'e10' before 'e2'",
                            "left out 1 empty row"}));
}

TEST(Table, SaysWhyAnAttributeIsOfStrings) {
  const auto notes = [](const std::string& first, const std::string& later) {
    const std::string table = "a;x\n" + first + ";0.5\n" + repeated(later + ";1.5\n", 2);
    const VectorFile file = read_vectors(stream("a.csv", table), {.attributes = "a"});
    EXPECT_EQ(file.attributes.at(0).strings, (std::vector{first, later, later}));
    return file.notes.empty() ? "" : file.notes[0];
  };
  EXPECT_NE(notes("about 5", "6").find("'about 5' on line 2"), std::string::npos);
  EXPECT_NE(notes("5", "six").find("'six' on line 3"), std::string::npos);
  EXPECT_EQ(notes("March", "May"), "");
}

TEST(Table, ReachesItsLimitsAndNoFurther) {
  const std::string widest = repeated("0.5,", kMaxDim - 1) + "0.5";
  EXPECT_EQ(read_vectors(stream("a.csv", widest)).values.dim(), kMaxDim);
  expect_refused({{"a.csv", widest + ",0.5", "limit of 65536"},
                  {"a.tsv", std::string(kMaxLabelBytes + 1, 'a') + "\t0.5", "label is longer"}});
  const auto endless = [](char* out, std::size_t size) {
    return std::fill_n(out, size, '1') - out;
  };
  expect_error(outcome({endless, "a.csv"}), "line 1*limit of 16 MiB");
  expect_error(outcome({endless, "a.jsonl"}), "line 1*limit of 16 MiB");
}

}  // namespace
}  // namespace deltaemg::test
