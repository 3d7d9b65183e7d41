#include "sqlite/plan.hpp"

#include <algorithm>
#include <climits>
#include <cmath>
#include <cstdlib>

#include "sqlite/cells.hpp"

namespace deltaemg::sql {
namespace {

constexpr std::string_view kCounted = "deltaemg top";
constexpr std::string_view kUncounted = "deltaemg all";

/// What the constraints ask for, whether or not they can be used in this order of the join.
struct Wanted {
  bool vector = false;
  bool words = false;
  bool k = false;
  bool lacks_an_argument = false;
};

Term term_of(sqlite3_index_info& query, int at) {
  const auto& constraint = query.aConstraint[at];
  // The rowid of an index is its first column.
  return {static_cast<std::size_t>(std::max(constraint.iColumn, 0)),
          host->vtab_in(&query, at, -1) != 0 ? kInList : constraint.op,
          host->vtab_collation(&query, at)};
}

Wanted wanted_by(const Table& table, sqlite3_index_info& query) {
  Wanted wanted;
  const Field* of_a_search = nullptr;
  for (int at = 0; at < query.nConstraint; ++at) {
    const Term term = term_of(query, at);
    if (term.is_page()) continue;
    const Field& field = table.fields[term.column];
    if (field.role == Field::Role::option) {
      if (term.op != SQLITE_INDEX_CONSTRAINT_EQ)
        throw Refusal("`" + field.name + "` is an option, and takes only `=`");
      if (field.name != "condition") of_a_search = &field;
      wanted.k |= field.name == "k";
    } else if (term.op == SQLITE_INDEX_CONSTRAINT_MATCH) {
      if (field.role == Field::Role::vector)
        wanted.vector = true;
      else if (field.role == Field::Role::text)
        wanted.words = true;
      else if (field.type != Field::Type::list)
        throw Refusal("MATCH applies to `vector`, `text`, and the attributes that are lists");
    } else {
      continue;
    }
    wanted.lacks_an_argument |= query.aConstraint[at].usable == 0;
  }
  if (of_a_search != nullptr && !wanted.vector && !wanted.words)
    throw Refusal("`" + of_a_search->name + "` needs `vector MATCH` or `text MATCH`");
  return wanted;
}

/// A fused ranking depends on its depth, so one that is read on and on has no order.
bool comes_in_order(const Table& table, const sqlite3_index_info& query, const Wanted& wanted) {
  if (query.nOrderBy != 1 || query.aOrderBy[0].iColumn < 0 || wanted.vector == wanted.words)
    return false;
  const Field::Role role = table.fields[query.aOrderBy[0].iColumn].role;
  return query.aOrderBy[0].desc != 0 ? role == Field::Role::score
                                     : role == Field::Role::distance && wanted.vector;
}

// These costs only rank the plans. A search is the cheapest, or SQLite would look up the sides of
// an OR and be left with the MATCH. It costs more for each term, so that it runs once and before a
// join, and not once for each row of the other table, which with k would mean something else.
void set_cost(const Table& table, const Plan& plan, bool is_search, sqlite3_index_info& query) {
  double cost = 1e15;
  double rows = 1e6;
  for (const Term& term : plan.terms) {
    const Field& field = table.fields[term.column];
    if (!term.goes_in(field)) continue;
    const bool is_lookup = field.role == Field::Role::id || field.role == Field::Role::key;
    cost = is_lookup ? 1e6 : cost / 2;
    rows = is_lookup ? (term.op == kInList ? 25 : 1) : std::ceil(rows / 2);
  }
  query.estimatedCost = is_search ? 1e3 * std::pow(1.2, plan.terms.size()) : cost;
  query.estimatedRows = is_search ? 10 : static_cast<sqlite3_int64>(rows);
}

}  // namespace

bool Term::is_page() const {
  return op == SQLITE_INDEX_CONSTRAINT_LIMIT || op == SQLITE_INDEX_CONSTRAINT_OFFSET;
}

bool Term::is_pattern() const {
  return op == SQLITE_INDEX_CONSTRAINT_LIKE || op == SQLITE_INDEX_CONSTRAINT_GLOB ||
         op == SQLITE_INDEX_CONSTRAINT_REGEXP;
}

bool Term::is_inequality() const {
  return op == SQLITE_INDEX_CONSTRAINT_NE || op == SQLITE_INDEX_CONSTRAINT_ISNOT;
}

const char* Term::sign() const {
  switch (op) {
    case SQLITE_INDEX_CONSTRAINT_EQ:
      return "=";
    case SQLITE_INDEX_CONSTRAINT_NE:
      return "!=";
    case SQLITE_INDEX_CONSTRAINT_LT:
      return "<";
    case SQLITE_INDEX_CONSTRAINT_LE:
      return "<=";
    case SQLITE_INDEX_CONSTRAINT_GT:
      return ">";
    case SQLITE_INDEX_CONSTRAINT_GE:
      return ">=";
    case SQLITE_INDEX_CONSTRAINT_IS:
    case SQLITE_INDEX_CONSTRAINT_ISNULL:
      return "IS";
    case SQLITE_INDEX_CONSTRAINT_ISNOT:
    case SQLITE_INDEX_CONSTRAINT_ISNOTNULL:
      return "IS NOT";
    case SQLITE_INDEX_CONSTRAINT_LIKE:
      return "LIKE";
    case SQLITE_INDEX_CONSTRAINT_GLOB:
      return "GLOB";
    case SQLITE_INDEX_CONSTRAINT_REGEXP:
      return "REGEXP";
    default:
      return nullptr;
  }
}

bool Term::goes_in(const Field& field) const {
  if (op == SQLITE_INDEX_CONSTRAINT_MATCH || field.role == Field::Role::option) return true;
  const bool is_attribute = field.role == Field::Role::attribute;
  if (op == SQLITE_INDEX_CONSTRAINT_ISNULL || op == SQLITE_INDEX_CONSTRAINT_ISNOTNULL)
    return is_attribute;
  const bool is_lookup = (field.role == Field::Role::id || field.role == Field::Role::key) &&
                         (op == SQLITE_INDEX_CONSTRAINT_EQ || op == kInList);
  if (is_pattern() || !(is_attribute || is_lookup)) return false;
  if (field.type == Field::Type::time) return collation == kTimeOrder || is_inequality();
  return field.type == Field::Type::number ||
         (field.type == Field::Type::text && collation == "BINARY");
}

std::string Plan::text() const {
  std::string text(has_k ? kCounted : kUncounted);
  text += ' ' + std::to_string(rechecks) + ' ' + std::to_string(used_columns);
  for (const auto& [column, op, collation] : terms) {
    text += ' ' + std::to_string(column) + ' ' + std::to_string(op) + ' ' +
            std::to_string(collation.size()) + ':' + collation;
  }
  return text;
}

Plan Plan::parse(const char* text) {
  Plan plan;
  plan.has_k = std::string_view(text).starts_with(kCounted);
  text += kCounted.size();
  const auto number = [&] {
    char* end = nullptr;
    const std::uint64_t value = std::strtoull(text, &end, 10);
    text = end;
    return value;
  };
  plan.rechecks = number();
  plan.used_columns = number();
  while (*text != '\0') {
    Term& term = plan.terms.emplace_back(Term{number(), static_cast<int>(number()), {}});
    const std::size_t size = number();
    term.collation.assign(text + 1, size);
    text += 1 + size;
  }
  return plan;
}

std::optional<std::size_t> Plan::rechecks_if_counted(const std::string& text) {
  if (!text.starts_with(kCounted)) return std::nullopt;
  return std::strtoull(text.c_str() + kCounted.size(), nullptr, 10);
}

bool Plan::reads(std::size_t column) const {
  return (used_columns >> std::min<std::size_t>(column, 63) & 1) != 0;
}

int choose_plan(Table& table, sqlite3_index_info& query) {
  table.require_trust();
  const Wanted wanted = wanted_by(table, query);
  if (wanted.lacks_an_argument) return SQLITE_CONSTRAINT;
  const bool is_search = wanted.vector || wanted.words;
  Plan plan{wanted.k, 0, query.colUsed, {}};
  query.orderByConsumed = !wanted.k && comes_in_order(table, query, wanted);
  const auto take = [&](int at, Term term, bool omit) {
    plan.terms.push_back(std::move(term));
    query.aConstraintUsage[at] = {static_cast<int>(plan.terms.size()), omit};
  };

  bool has_all = true;
  for (int at = 0; at < query.nConstraint; ++at) {
    const Term term = term_of(query, at);
    if (term.is_page()) continue;
    const Field& field = table.fields[term.column];
    const bool can_be_tested =
        is_search && term.sign() != nullptr && field.type != Field::Type::any;
    if (query.aConstraint[at].usable == 0 || !(term.goes_in(field) || can_be_tested)) {
      has_all = false;
      continue;
    }
    // SQLite does not tell the collation of `!=`, and tests the other two again in any case.
    const bool is_rechecked = term.is_pattern() || term.op == SQLITE_INDEX_CONSTRAINT_ISNOTNULL ||
                              (term.is_inequality() && field.affinity() == Affinity::text &&
                               field.type != Field::Type::time);
    plan.rechecks += is_rechecked ? 1 : 0;
    if (term.op == kInList) host->vtab_in(&query, at, 1);
    take(at, term, !is_rechecked);
  }
  // LIMIT and OFFSET only say how many rows to fetch at first. SQLite still applies them.
  if (is_search && !wanted.k && has_all && (query.nOrderBy == 0 || query.orderByConsumed != 0)) {
    for (int at = 0; at < query.nConstraint; ++at) {
      const Term term = term_of(query, at);
      if (term.is_page() && query.aConstraint[at].usable != 0) take(at, {0, term.op, ""}, false);
    }
  }

  set_cost(table, plan, is_search, query);
  query.idxNum = table.last_plan = table.last_plan % INT_MAX + 1;
  query.idxStr = host->mprintf("%s", plan.text().c_str());
  query.needToFreeIdxStr = 1;
  return query.idxStr != nullptr ? SQLITE_OK : SQLITE_NOMEM;
}

}  // namespace deltaemg::sql
