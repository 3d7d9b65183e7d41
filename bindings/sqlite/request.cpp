#include "sqlite/request.hpp"

#include <algorithm>
#include <cmath>

#include "sqlite/cells.hpp"

namespace deltaemg::sql {
namespace {

/// SQLite orders values of other types too: numbers, then texts, then BLOBs.
bool is_of_its_type(const Field& field, const Value& value) {
  return field.type == Field::Type::number
             ? std::holds_alternative<std::int64_t>(value) || std::holds_alternative<double>(value)
             : std::holds_alternative<std::string>(value);
}

/// A whole number as an integer.
Value whole(Value value) {
  const auto* real = std::get_if<double>(&value);
  if (real == nullptr || !(std::abs(*real) < 0x1p63) || std::floor(*real) != *real) return value;
  return static_cast<std::int64_t>(*real);
}

std::vector<Value> values_in(sqlite3_value* list, Affinity affinity) {
  std::vector<Value> values;
  sqlite3_value* item = nullptr;
  int code = host->vtab_in_first(list, &item);
  for (; code == SQLITE_OK && item != nullptr; code = host->vtab_in_next(list, &item))
    values.push_back(value_of(item, affinity));
  if (code != SQLITE_OK && code != SQLITE_DONE) throw Refusal(host->errstr(code));
  return values;
}

template <class Name>
void narrow(std::optional<std::set<Name>>& names, const std::vector<Value>& choices) {
  std::set<Name> left;
  for (const Value& choice : choices) {
    const Value value = whole(choice);
    const Name* name = std::get_if<Name>(&value);
    if (name != nullptr && (!names || names->contains(*name))) left.insert(*name);
  }
  names = std::move(left);
}

template <class Values>
deltaemg_value list_in(Options& options, const Values& values) {
  std::vector<deltaemg_value> items;
  for (const auto& value : values) items.push_back(options.value(value));
  return options.list(std::move(items));
}

}  // namespace

bool Check::passes(const Value& cell) {
  comparison.bind(1, cell);
  return comparison.next();
}

Request::Request(const Table& table, const Plan& plan, sqlite3_value** operands) : table_(table) {
  bool has_no_limit = false;
  for (const Term& term : plan.terms) {
    sqlite3_value* operand = *operands++;
    const Field& field = table.fields[term.column];
    if (term.is_page()) {
      const std::int64_t rows = host->value_int64(operand);
      has_no_limit |= rows < 0 || rows > 1'000'000;
      page = has_no_limit ? 0 : page + rows;
    } else if (term.op == kInList) {
      add_choices(field, values_in(operand, field.affinity()));
    } else if (term.op == SQLITE_INDEX_CONSTRAINT_ISNULL ||
               term.op == SQLITE_INDEX_CONSTRAINT_ISNOTNULL) {
      add_comparison(term, {});
    } else if (term.op == SQLITE_INDEX_CONSTRAINT_MATCH && field.type == Field::Type::list) {
      add_condition(field, "contains", options.value(value_of(operand, Affinity::text)));
    } else if (term.op == SQLITE_INDEX_CONSTRAINT_MATCH || field.role == Field::Role::option) {
      add_argument(term.column, value_of(operand, field.affinity()));
    } else {
      add_comparison(term,
                     value_of(operand, term.is_pattern() ? Affinity::none : field.affinity()));
    }
  }
  if (keys_) options.set("keys", list_in(options, *keys_));
  if (ids_) options.set("ids", list_in(options, *ids_));
  if (!conditions_.empty())
    options.set("where", options.list({deltaemg_text("and"), options.list(conditions_)}));

  std::vector<std::string> names;
  for (std::size_t column = 0; column < table.fields.size(); ++column) {
    const Field& field = table.fields[column];
    if (!plan.reads(column)) continue;
    if (field.role == Field::Role::text) options.set("with_texts", deltaemg_integer(1));
    if (field.role != Field::Role::attribute) continue;
    places[column] = names.size();
    names.push_back(field.name);
  }
  if (!names.empty()) options.set("columns", list_in(options, names));
}

void Request::add_argument(std::size_t column, Value given) {
  const Field& field = table_.fields[column];
  if (given.index() == 0) throw Refusal("`" + field.name + "` was given NULL");
  given = whole(std::move(given));
  if (!arguments.emplace(column, given).second)
    throw Refusal("`" + field.name + "` is given twice");
  if (field.role == Field::Role::vector) {
    vector = vector_of(given);
  } else if (field.name == "k") {
    const auto* count = std::get_if<std::int64_t>(&given);
    if (count == nullptr || *count < 1) throw Refusal("`k` needs an integer that is at least 1");
    k = *count;
  } else if (field.name == "condition") {
    conditions_.push_back(options.value(std::move(given)));
  } else {
    has_words |= field.role == Field::Role::text;
    options.set(field.name, options.value(std::move(given)));
  }
}

void Request::add_choices(const Field& field, const std::vector<Value>& choices) {
  if (field.role == Field::Role::key) return narrow(keys_, choices);
  if (field.role == Field::Role::id) return narrow(ids_, choices);
  std::vector<Value> possible = choices;
  std::erase_if(possible, [&](const Value& choice) { return !is_of_its_type(field, choice); });
  add_condition(field, "in", list_in(options, possible));
}

void Request::add_comparison(const Term& term, Value operand) {
  const Field& field = table_.fields[term.column];
  const std::string sign = term.sign();
  const bool takes_null = sign.starts_with("IS");
  if (operand.index() == 0 && !takes_null) {
    is_hopeless = true;
  } else if (term.goes_in(field) && sign == "=") {
    add_choices(field, {std::move(operand)});
  } else if (term.goes_in(field) && (operand.index() == 0 || is_of_its_type(field, operand))) {
    // The library's `=` and `!=` are SQL's IS and IS NOT.
    if (sign == "!=") add_condition(field, "!=", {});
    add_condition(field,
                  !takes_null    ? term.sign()
                  : sign == "IS" ? "="
                                 : "!=",
                  options.value(std::move(operand)));
  } else {
    const bool is_final = (field.role == Field::Role::distance && sign[0] == '<') ||
                          (field.role == Field::Role::score && sign[0] == '>');
    Statement comparison(table_.place.database,
                         "SELECT 1 WHERE ?1 " + sign + " ?2 COLLATE " + sql_name(term.collation));
    comparison.bind(2, operand);
    checks.push_back({term.column, is_final, std::move(comparison)});
  }
}

void Request::add_condition(const Field& field, const char* sign, deltaemg_value operand) {
  conditions_.push_back(options.list({options.value(field.name), deltaemg_text(sign), operand}));
}

}  // namespace deltaemg::sql
