#include "reading.hpp"

namespace deltaemg::test {
namespace {

/// The column `a` of a table with these cells, as "type: 1 | - | 3". Times are in days.
std::string attribute(std::initializer_list<std::string> cells, ReadOptions options = {},
                      bool json = false) {
  std::string text = json ? "" : "a;x\n";
  for (const std::string& cell : cells)
    text += json ? R"({"v": [1], "a": )" + cell + "}\n" : cell + ";0.5\n";
  options.flags = true;
  options.attributes = options.attributes.value_or("a");
  return outcome_of([&] {
    const Column column =
        read_vectors(stream(json ? "a.jsonl" : "a.csv", text), options).attributes.at(0);
    std::string shown = std::string(to_string(column.type)) + ":";
    for (std::size_t row = 0; row < column.size(); ++row) {
      shown += row == 0 ? " " : " | ";
      if (!column.missing.empty() && column.missing[row]) {
        shown += "-";
      } else if (column.type == ColumnType::strings) {
        for (const std::string& item : column.lists[row]) shown += "<" + item + ">";
      } else if (column.type == ColumnType::string) {
        shown += "<" + column.strings[row] + ">";
      } else if (column.type == ColumnType::real) {
        shown += formats::shortest(column.reals[row]);
      } else {
        shown += std::to_string(column.integers[row] /
                                (column.type == ColumnType::timestamp ? 86'400'000'000 : 1));
      }
    }
    return shown;
  });
}

TEST(Values, TheColumnTellsTheOrderOfItsDates) {
  EXPECT_EQ(attribute({"1970-1-13", "", "1970/02/01 9:30 UTC"}), "timestamp: 12 | - | 31");
  EXPECT_EQ(attribute({"01/02/1970", "13/01/1970"}), "timestamp: 31 | 12");
  EXPECT_EQ(attribute({"01/02/1970", "01/13/1970"}), "timestamp: 1 | 12");
  EXPECT_EQ(attribute({"\"1 Feb 1970\"", "\"13.01.1970\""}, {}, true), "timestamp: 31 | 12");
  EXPECT_EQ(attribute({"01/02/1970"}, {.date_order = "dmy"}), "timestamp: 31");
  EXPECT_EQ(attribute({"01/02/1970"}, {.date_order = "mdy"}), "timestamp: 1");
  EXPECT_EQ(attribute({"01/02/1970"}, {.attributes = "a:string"}), "string: <01/02/1970>");
  EXPECT_EQ(attribute({"1.2.10", "1.3.11"}), "string: <1.2.10> | <1.3.11>");
  expect_error(attribute({"01/01/1970", "01/02/1970"}), "line 3*'01/02/1970'*--date-order dmy");
  expect_error(attribute({"13/01/1970", "01/13/1970"}), "line 3*dates above");
  expect_error(attribute({"13/01/1970"}, {.date_order = "mdy"}), "line 2*--date-order");
  expect_error(attribute({"13/01/1970", "31/02/1970", "14/01/1970"}), "line 3*a:string");
  expect_error(attribute({"13/01/1970"}, {.date_order = "day"}), "dmy, mdy or ymd");
  expect_refused({{"a.csv", "0.5\n", "--date-order*attributes", {.date_order = "dmy"}}});
}

TEST(Values, NumbersKeepTheirDigits) {
  for (const bool json : {false, true}) {
    EXPECT_EQ(attribute({"1793846512740318123", "null"}, {}, json),
              "integer: 1793846512740318123 | -");
    EXPECT_EQ(attribute({"19.99", "NaN", "7"}, {}, json), "real: 19.99 | - | 7");
  }
  EXPECT_EQ(attribute({"1793846512740318123", "0.5"}), "string: <1793846512740318123> | <0.5>");
  expect_error(attribute({"1793846512740318123", "0.5"}, {}, true), "a:string");
  expect_error(attribute({"18446744073709551615"}, {}, true), "a:string");
}

TEST(Values, NullsInListsArePassedOver) {
  EXPECT_EQ(attribute({"['jazz', None]", "[None 'a' nan]", "[]", ""}),
            "strings: <jazz> | <a> |  | -");
  EXPECT_EQ(attribute({R"(["jazz", null, "null"])", "null"}, {}, true),
            "strings: <jazz><null> | -");
  EXPECT_EQ(attribute({"{a,NULL,None left}", "[None 'a']"}, {.attributes = "a:list"}),
            "strings: <a><None left> | <a>");
}

TEST(Values, QuotesKeepSpacesAndEmptyStrings) {
  EXPECT_EQ(attribute({"\" a \"", " b ", "\"\"", ""}), "string: < a > | <b> | <> | -");
  EXPECT_EQ(attribute({"\" 1 \"", "\"\""}), "integer: 1 | -");
  const VectorFile file = read_vectors(stream("a.csv", "k,a,x\n\"a \",\"\",\"0.5\"\na,b,1.5\n"),
                                       {.key_column = "k", .attributes = "a"});
  EXPECT_EQ(file.keys, (std::vector<std::string>{"a ", "a"}));
  EXPECT_EQ(file.attributes.at(0).missing, (std::vector{true, false}));
}

TEST(Values, TextStaysFloat64WhereRoundingWouldReorderIt) {
  for (const std::size_t rows : {50, 140'000}) {
    std::string times;
    std::string plain;
    for (std::size_t row = 0; row < rows; ++row) {
      times += "[" + std::to_string(1'700'000'001 + 7 * row) + ",0.5]\n";
      plain +=
          "[0." + std::to_string(row * 7919 % 1009) + ",0." + std::to_string(row % 997) + "]\n";
    }
    VectorFile file = read_vectors(stream("a.jsonl", times));
    ASSERT_EQ(file.values.type(), Scalar::float64);
    EXPECT_EQ(reinterpret_cast<const double*>(file.values.data())[2 * (rows - 1)],
              1'700'000'001 + 7 * (rows - 1));
    EXPECT_EQ(read_vectors(stream("a.jsonl", plain)).values.type(), Scalar::float32);
  }
}

}  // namespace
}  // namespace deltaemg::test
