#include "reading.hpp"

namespace deltaemg::test {
namespace {

TEST(Words, AreTakenAsTheyStand) {
  expect_read({
      {"a.txt", "the 0.5 1.5\n, 2.5 3.5\n\" 4.5 5.5\n", "<the> 0.5 1.5; <,> 2.5 3.5; <\"> 4.5 5.5"},
      {"a.txt", "a 0.5\n. . . 1.5\nroute 66 2.5\n# 3.5\n1990 4.5\nb 5.5\n",
       "<a> 0.5; <. . .> 1.5; <route 66> 2.5; <#> 3.5; <1990> 4.5; <b> 5.5"},
      {"a.vec", "2 2\r\n</s> 0.5 1 \r\n\u00a0 2 3 \r\n", "<</s>> 0.5 1; <\u00a0> 2 3"},
      {"-", "2 2\n7 0.5 1\n8 2 3\n", "<7> 0.5 1; <8> 2 3"},
      {"a.bin", "1 2\ncat 0.5 1\n", "<cat> 0.5 1"},
      {"a.vec", "9 2\ncat 0.5 1\n", "<cat> 0.5 1", {.max_rows = 1}},
      {"a.txt", "caf\xc3 0.5\nb 1.5\n", "<caf\ufffd> 0.5; <b> 1.5", {.encoding = "utf-8"}},
      {"a.txt", "word 0 1\ncat 0.5 1.5\ndog 0.5 2.5\n", "<cat> 0.5 1.5; <dog> 0.5 2.5"},
  });
}

TEST(Words, DamageIsNamed) {
  expect_refused({
      {"a.vec", "3 1\na 0.5\nb 1.5\n", "counts 3 rows*holds 2*--max-rows 2"},
      {"a.vec", "1 1\na 0.5\nb 1.5\n", "counts 1 rows*more"},
      {"a.txt", "a 0.5 1.5\nb 0.5 1.5\nc 0.5\n", "line 3*1 values*2"},
      {"a.txt", "a 0.5 1.5\nb 0.5 1.5\nc 0.5 1.5 2.5\n", "line 3*more than the 2"},
      {"a.txt", "a 0.5 1.5\nb 0.5 1.5\nc 0.5 nan\n", "line 3*'nan'"},
  });
}

}  // namespace
}  // namespace deltaemg::test
