// A virtual table, and its columns.
#pragma once

#include <array>
#include <span>

#include "sqlite/record.hpp"
#include "sqlite/source.hpp"

namespace deltaemg::sql {

struct Field {
  enum class Role : std::uint8_t { id, key, text, attribute, vector, distance, score, option };
  enum class Type : std::uint8_t { any, number, text, time, list };

  [[nodiscard]] Affinity affinity() const {
    return type == Type::any      ? Affinity::none
           : type == Type::number ? Affinity::number
                                  : Affinity::text;
  }

  std::string name;  ///< The library's.
  Role role;
  Type type;
};

struct Table : sqlite3_vtab {
  /// For CREATE VIRTUAL TABLE. The arguments are the path in quotes, and any settings.
  static std::unique_ptr<Table> create(Place place, std::span<const char* const> arguments);
  /// To one that a database already holds. It opens nothing.
  static std::unique_ptr<Table> connect(Place place, std::span<const char* const> arguments);

  Table(Place its_place, Record its_record, Source its_source);

  /// Throws unless the table was made in this very database.
  void require_trust() const;

  const sqlite3_api_routines* const caller = host;
  Place place;
  const Record record;
  const bool is_trusted;
  Source source;
  std::vector<Field> fields;
  /// Plans have numbers. These are the latest, and some whose statements have been examined.
  int last_plan = 0;
  std::array<int, 128> examined{};
};

}  // namespace deltaemg::sql
