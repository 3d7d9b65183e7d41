// The keys, labels and attributes of an index's rows. They go by id, so no change to the nodes
// touches them. A change makes new records, which share most of their memory with the old.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "rows/attribute.hpp"

namespace deltaemg {

/// Throws InvalidArgument unless the keys and the columns are well formed, for so many rows.
void check_records(const Rows& rows, std::size_t count);

class Records {
 public:
  /// After an `add` of rows that are checked. Where they have attributes, those replace all that
  /// the ids had. Throws InvalidArgument where a key belongs to another id, or a type is wrong.
  [[nodiscard]] Records with(std::span<const Id> ids, const Rows& rows) const;
  /// With only those columns changed.
  [[nodiscard]] Records with_columns(std::span<const Id> ids,
                                     std::span<const Column> columns) const;
  /// The ids must be distinct.
  [[nodiscard]] Records without(std::span<const Id> ids) const;

  [[nodiscard]] bool has_keys() const { return keys_.size() > 0; }
  /// kNoId where no row has it.
  [[nodiscard]] Id id_of(std::string_view key) const;
  /// Empty where it has none.
  [[nodiscard]] std::string_view key_of(Id id) const { return keys_.text_of(id); }

  [[nodiscard]] bool has_labels() const { return labels_.size() > 0; }
  /// Empty where it has none.
  [[nodiscard]] std::string_view label_of(Id id) const { return labels_.text_of(id); }

  [[nodiscard]] std::span<const Attribute> attributes() const { return attributes_; }
  /// Null where there is none. As in SQL, the letter case may differ where that leaves no doubt.
  [[nodiscard]] const Attribute* find(std::string_view name, bool any_case) const;
  /// For a message: "the columns are ...".
  [[nodiscard]] std::string list_columns() const;
  [[nodiscard]] std::size_t bytes() const;

  void write_keys(const SectionSink& sink) const;
  void write_labels(const SectionSink& sink) const;
  void write_attributes(const SectionSink& sink) const;
  /// They stay in the sections' memory. These two throw InvalidArgument.
  static Records read(Buffer<char> keys, Buffer<char> labels, Buffer<char> attributes);
  void check(std::span<const Id> sorted_ids) const;
  /// With the labels of format versions 1 and 2, which were one list. Throws InvalidArgument.
  [[nodiscard]] Records with_listed_labels(Buffer<char> list) const;
  /// The same, in memory of their own.
  [[nodiscard]] Records owned() const;

 private:
  /// Where each column goes. A place past the last attribute is that of a new one.
  [[nodiscard]] std::vector<std::size_t> places_of(std::span<const Column> columns) const;
  void replace_keys(std::span<const Id> ids, std::span<const std::string> keys);

  /// With no labels, it takes theirs away.
  void replace_labels(std::span<const Id> ids, std::span<const std::string> labels);

  Texts keys_;
  Pairs labels_;  ///< (id, 0), with the label as its text.
  std::vector<Attribute> attributes_;
};

}  // namespace deltaemg
