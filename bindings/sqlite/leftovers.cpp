#include "sqlite/leftovers.hpp"

#include <algorithm>
#include <cstdlib>
#include <span>

#include "sqlite/plan.hpp"

namespace deltaemg::sql {
namespace {

struct Instruction {
  [[nodiscard]] bool is(std::initializer_list<std::string_view> opcodes) const {
    return std::ranges::count(opcodes, opcode) > 0;
  }
  [[nodiscard]] bool is_test() const {
    return is({"Eq", "Ne", "Lt", "Le", "Gt", "Ge", "ElseEq", "If", "IfNot", "IsNull", "NotNull",
               "IsType", "Found", "NotFound", "Goto"});
  }
  [[nodiscard]] bool seeks() const {
    return is({"SeekGE", "SeekGT", "SeekLE", "SeekLT", "SeekRowid", "Filter"});
  }
  [[nodiscard]] bool starts_a_loop() const {
    return (seeks() && opcode != "Filter") ||
           is({"Rewind", "Last", "IfEmpty", "NotExists", "VFilter"});
  }

  int address;
  std::string opcode;
  int p1;
  int p2;  ///< Where it jumps to, if it does.
  int p3;
  std::string p4;
};

/// An empty one for a statement that cannot be explained, such as an EXPLAIN.
std::vector<Instruction> program_of(sqlite3* database, const char* sql) try {
  std::vector<Instruction> program;
  for (Statement row(database, "EXPLAIN " + std::string(sql)); row.next();) {
    program.push_back(
        {row.integer(0), row.text(1), row.integer(2), row.integer(3), row.integer(4), row.text(5)});
  }
  return program;
} catch (const Refusal&) {
  return {};
}

/// Whether the test belongs to a join's lookup, to DISTINCT, or to an aggregate.
bool has_another_purpose(std::span<const Instruction> loop, std::size_t at) {
  const Instruction& test = loop[at];
  if (test.opcode == "If") return loop[at - 1].opcode == "AggStep";
  if (test.opcode == "Found")
    return loop[at + 1].opcode == "MakeRecord" && loop[at + 2].opcode == "IdxInsert";
  if (test.opcode != "IsNull") return false;
  for (const Instruction& later : loop.subspan(at)) {
    if (later.opcode == "VColumn" && later.p3 == test.p1) break;  // The register is used anew.
    const int keys = std::max(std::atoi(later.p4.c_str()), 1);
    if (later.seeks() && test.p1 >= later.p3 && test.p1 < later.p3 + keys) return true;
  }
  return false;
}

/// `loop` runs from VFilter to VNext.
bool drops_rows(std::span<const Instruction> loop, std::size_t rechecks) {
  const int next_row = loop.back().address;
  for (std::size_t at = 1; at + 1 < loop.size(); ++at) {
    const Instruction& step = loop[at];
    // An IN among rowids starts like a join, and then jumps.
    if (step.starts_a_loop() && step.p2 >= next_row)
      return step.opcode == "SeekRowid" && loop[at + 1].opcode == "Goto";
    if (!step.is_test() || step.p2 != next_row || has_another_purpose(loop, at)) continue;
    const bool is_like_a_recheck =
        step.is({"IfNot", "IsNull"}) || (step.opcode == "Eq" && step.p4.starts_with("BINARY"));
    if (!is_like_a_recheck || rechecks-- == 0) return true;
  }
  return false;
}

}  // namespace

void refuse_leftovers(sqlite3* database) {
  bool has_seen_one = false;
  for (sqlite3_stmt* running = nullptr;
       (running = host->next_stmt(database, running)) != nullptr;) {
    if (host->stmt_busy(running) == 0 || host->sql(running) == nullptr) continue;
    const std::vector<Instruction> program = program_of(database, host->sql(running));
    for (auto first = program.begin(); first != program.end(); ++first) {
      const auto rechecks = Plan::rechecks_if_counted(first->p4);
      if (first->opcode != "VFilter" || !rechecks) continue;
      has_seen_one = true;
      const auto last = std::find_if(first, program.end(), [&](const Instruction& step) {
        return step.opcode == "VNext" && step.p1 == first->p1;
      });
      if (last == program.end() || !drops_rows({first, last + 1}, *rechecks)) continue;
      throw Refusal(
          "a condition cannot go into the search, so fewer than k rows would be left. SQLite "
          "keeps OR, NOT, functions and expressions to itself. Write `ORDER BY distance LIMIT n` "
          "in place of k, or put it into `condition = '...'` or `key IN (SELECT ...)`. To thin "
          "out the k rows on purpose, search in a MATERIALIZED subquery");
    }
  }
  if (!has_seen_one)
    throw Refusal("k needs a statement that EXPLAIN can show: use LIMIT in its place");
}

}  // namespace deltaemg::sql
