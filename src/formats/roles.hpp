// Which columns are the ids, labels, keys, attributes and coordinates: first as the options say,
// then as an index remembers, and last by their names. Tables, typed files and JSON share this.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "formats/attribute_collector.hpp"

namespace deltaemg::formats {

/// How sure it is that a column holds ids.
enum class IdSource : std::uint8_t {
  none,
  row_numbers,  ///< No name: dropped if it only counts the rows, or repeats.
  guessed,      ///< A name such as "user_id": dropped if it repeats.
  named,        ///< "id": kept, as labels if they are not whole numbers.
  required,     ///< The caller's choice: anything but ids is an error.
};

/// What a column's name says of it.
IdSource id_source_for(std::string_view name);
/// Lower for a name that is more surely a label's; npos for any other.
std::size_t label_rank(std::string_view name);
/// The same, for the labels of this file, which may be a store's texts.
std::size_t label_rank(const Input& input, std::string_view name);
bool is_vector_name(std::string_view name);
/// Whether it names the vectors, or the ids or neighbours where those are being read.
bool is_wanted_list(const Input& input, std::string_view name);
/// "e" for "e12"; nothing for a name that ends in no number.
std::optional<std::string> family_of(const std::string& name);

enum class Content : std::uint8_t { nothing, numbers, vectors, text, other };

inline bool is_scalar(Content content) {
  return content != Content::vectors && content != Content::other;
}

struct Heading {
  std::string name;
  Content content;
};

/// What has the columns. JSON's members have no positions.
enum class Naming : std::uint8_t { headed_table, bare_table, fields, members };

using Place = std::optional<std::size_t>;

struct Roles {
  Place id;
  IdSource id_source = IdSource::none;
  Place label;
  Place key;
  std::vector<AttributeChoice> attributes;
  std::vector<std::size_t> values;
};

class RoleChooser {
 public:
  /// Takes the roles that are given or remembered. Errors name `line`, unless it is 0.
  RoleChooser(const Input& input, std::vector<Heading> headings, Naming naming, std::size_t line);

  /// Each leaves alone a role that is settled. `unfit` may rule a column out. In a list of ids, the
  /// ids become the values.
  void guess_id(const std::function<bool(std::size_t)>& unfit = {});
  void guess_label();
  /// Looks for the one column of vectors. Returns whether there are any coordinates now.
  bool guess_vectors(std::string_view usual_name = {});
  [[nodiscard]] bool may_guess_id() const { return !roles_.id && !ids_off_; }
  [[nodiscard]] bool may_guess_label() const { return !roles_.label && !labels_off_; }

  std::size_t take(std::size_t at);
  /// Whether it has no use, and had none in the remembered file.
  [[nodiscard]] bool is_free(std::size_t at) const { return !taken_[at] && !reserved_[at]; }
  [[nodiscard]] bool is_free(std::string_view name) const;
  [[nodiscard]] Place find(std::string_view name) const;
  [[nodiscard]] IdSource id_source_of(std::size_t at) const;
  [[nodiscard]] std::size_t rank_as_label(std::size_t at) const;

  [[nodiscard]] Roles& roles() { return roles_; }
  [[nodiscard]] const Roles& roles() const { return roles_; }
  [[nodiscard]] const std::string& name(std::size_t at) const { return headings_[at].name; }
  [[nodiscard]] std::vector<std::string> names() const;
  /// As the caller would give it.
  [[nodiscard]] std::string place(std::size_t at) const;
  /// For a message.
  [[nodiscard]] std::string describe(std::size_t at) const;
  /// Notes the columns that are still free.
  void note_left_out(std::string_view but = {}) const;
  [[nodiscard]] ColumnRoles report() const;
  [[noreturn]] void fail(Pieces cause) const;

 private:
  [[nodiscard]] std::string tag(std::size_t at) const;
  [[nodiscard]] std::size_t find_given(std::string_view option, std::string_view given) const;
  void take_given();
  void take_coordinates(std::string_view option, std::string_view list);
  void take_remembered(const ColumnRoles& known);
  void take_remembered_coordinates(const std::vector<std::string>& names);

  const Input& input_;
  std::vector<Heading> headings_;
  Naming naming_;
  std::size_t line_;
  std::map<std::string, std::size_t> places_;  ///< By tag, and by tag in lower case.
  std::vector<bool> taken_;
  std::vector<bool> reserved_;
  bool queries_;
  bool ids_off_;
  bool labels_off_;
  Roles roles_;
};

}  // namespace deltaemg::formats
