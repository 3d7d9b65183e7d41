// .jsonl and .json: each row is an array, or an object with a vector and maybe an id, a label, a
// key and attributes. The first row settles which members are the vector and the id.
#include <algorithm>
#include <set>

#include "formats/json_scanner.hpp"
#include "formats/readers.hpp"
#include "formats/row_collector.hpp"

namespace deltaemg::formats {
namespace {

class JsonReader {
 public:
  explicit JsonReader(TextReader& text)
      : input_(text.input()), options_(input_.options()), scanner_(text), rows_(input_) {
    for (const AttributeCollector& attribute : rows_.attributes()) unseen_.insert(attribute.name());
    chosen_ = unseen_;
    if (options_.key_column) chosen_.insert(*options_.key_column);
  }

  VectorFile run() && {
    for (std::string_view row; rows_.wants_more() && scanner_.next_row(row);) {
      const bool object = row.starts_with('{');
      if (rows_.rows() > 0 && object != vector_key_.has_value()) {
        input_.fail_at(scanner_.line(), {"some rows are objects and some are not"});
      }
      if (object) {
        read_object(row);
      } else {
        if (!input_.skips_vectors()) read_vector(row);
        refuse_keys();
      }
    }
    for (const std::string& name : unseen_) {
      input_.refuse(name == options_.label_column ? "label_column" : "attributes",
                    {"names ", excerpt(name), ", which no row has"});
    }
    return rows_.finish();
  }

 private:
  using Key = std::optional<std::string>;

  void refuse_keys() const {
    const auto refuse = [&](std::string_view name, const Key& given) {
      if (given && *given != "none")
        input_.refuse(name, {"names a key, but the rows are not objects"});
    };
    refuse("columns", options_.columns);
    refuse("key_column", options_.key_column);
    refuse("attributes", options_.attributes);
    refuse("id_column", options_.id_column);
    refuse("label_column", options_.label_column);
  }

  void read_vector(std::string_view value) {
    std::string text;
    if (value.starts_with('[')) {
      scanner_.split_array(value, items_);
      if (items_.empty() && input_.purpose() == Purpose::ids) return;
      if (items_.size() == 1 && items_[0].starts_with('[')) scanner_.split_array(items_[0], items_);
    } else if (input_.purpose() == Purpose::ids) {
      text = text_of(value);
      items_ = {text};
    } else if (text = text_of(value); !starts_vector(text) || !split_vector(text, items_)) {
      // pgvector's row_to_json writes a vector as a string.
      input_.fail_at(scanner_.line(), {"expected an array of numbers, not ", excerpt(value)});
    }
    rows_.add_vector(scanner_.line(), items_);
  }

  [[nodiscard]] std::string text_of(std::string_view value) const {
    if (value.starts_with('"')) return scanner_.unquote(value);
    return value == "null" ? "" : std::string(value);
  }

  [[nodiscard]] std::optional<std::string_view> find_in(const std::vector<JsonMember>& members,
                                                        std::string_view key) const {
    std::optional<std::string_view> found;
    for (const JsonMember& member : members) {
      if (member.key != key) continue;
      if (found) input_.fail_at(scanner_.line(), {"the key ", excerpt(key), " comes twice"});
      found = member.value;
    }
    return found;
  }

  /// "metadata.year" is also the member "year" of the object "metadata".
  [[nodiscard]] std::optional<std::string_view> find(std::string_view path) const {
    std::vector<JsonMember> inner;
    for (const auto* members = &members_;; members = &inner) {
      if (const auto value = find_in(*members, path)) return value;
      const std::size_t dot = path.find('.');
      const auto parent = find_in(*members, path.substr(0, dot));
      if (!parent || !parent->starts_with('{')) return std::nullopt;
      scanner_.split_object(*parent, inner);
      path.remove_prefix(dot + 1);
    }
  }

  [[nodiscard]] std::string_view value_of(const std::string& key) const {
    const auto value = find(key);
    if (!value) input_.fail_at(scanner_.line(), {"the key ", excerpt(key), " is missing"});
    return *value;
  }

  /// The key that `rank` puts lowest, of those below npos.
  template <class Rank>
  [[nodiscard]] Key best_key(Rank rank) const {
    Key key;
    std::size_t best = std::string::npos;
    for (const JsonMember& member : members_) {
      const bool free = member.key != vector_key_ && member.key != id_key_ &&
                        member.key != options_.label_column && !chosen_.contains(member.key);
      if (free && rank(member) < best) std::tie(best, key) = std::pair(rank(member), member.key);
    }
    return key;
  }

  [[nodiscard]] Key choose_id_key() const {
    return best_key([this](const JsonMember& member) {
      const IdSource source = id_source_for(options_, member.key);
      const bool scalar = !member.value.starts_with('[') && !member.value.starts_with('{');
      return source == IdSource::none || !scalar
                 ? std::string::npos
                 : std::size_t{255} - static_cast<std::size_t>(source);
    });
  }

  [[nodiscard]] std::string choose_vector_key() const {
    if (options_.columns) return *options_.columns;
    if (input_.purpose() == Purpose::ids) {
      if (options_.id_column) return *options_.id_column;
      if (const Key key = choose_id_key()) return *key;
    }
    std::vector<std::string> named;
    std::vector<std::string> arrays;
    for (const JsonMember& member : members_) {
      const bool wanted = input_.purpose() == Purpose::vectors
                              ? is_vector_name(member.key)
                              : is_one_of(member.key, "ids neighbors neighbours");
      if (chosen_.contains(member.key)) continue;
      if (wanted) named.push_back(member.key);
      if (member.value.starts_with('[') && starts_vector(member.value))
        arrays.push_back(member.key);
    }
    const auto& keys = named.empty() ? arrays : named;
    if (keys.size() == 1) return keys[0];
    input_.fail_at(scanner_.line(), {keys.empty() ? "no key holds an array of numbers"
                                                  : excerpt(keys[0]) + " and " + excerpt(keys[1]) +
                                                        " may both be the vector",
                                     "; name the vector's key with ", input_.option("columns")});
  }

  void choose_keys() {
    vector_key_ = input_.skips_vectors() ? "" : choose_vector_key();
    if (input_.purpose() != Purpose::vectors) return;
    id_key_ = options_.id_column ? options_.id_column : choose_id_key();
    if (options_.id_column == "none") id_key_.reset();
    if (id_key_) {
      rows_.expect_ids(options_.id_column ? IdSource::required : id_source_for(*id_key_), *id_key_);
    }
    if (options_.label_column && *options_.label_column != "none") {
      label_key_ = options_.label_column;
      unseen_.insert(*label_key_);
    }
  }

  /// Rows may lack a label, so the first that has one settles the labels' member.
  void read_label(std::size_t line) {
    if (!label_key_ && !options_.label_column && input_.purpose() == Purpose::vectors) {
      label_key_ = best_key([](const JsonMember& member) { return label_rank(member.key); });
      if (label_key_ && rows_.settled()) {
        input_.fail_at(line, {"this row has a label, but the first rows have none; pass ",
                              input_.option("label_column", printable(*label_key_)), " or ",
                              input_.option("label_column", "none")});
      }
    }
    if (!label_key_) return;
    const auto label = find(*label_key_);
    if (label) unseen_.erase(*label_key_);
    rows_.add_label(line, text_of(label.value_or("null")));
  }

  void read_key(std::size_t line) {
    const std::string_view key = value_of(*options_.key_column);
    if (key.starts_with('[') || key.starts_with('{')) {
      input_.fail_at(line, {excerpt(key), " is no key: a string or a number"});
    }
    rows_.add_key(line, text_of(key));
  }

  void read_attribute(std::size_t line, AttributeCollector& attribute) {
    const auto value = find(attribute.name());
    if (value) unseen_.erase(attribute.name());
    const std::string_view text = value.value_or("null");
    attribute.add_text(line, text_of(text),
                       text.starts_with('"') ? Spelling::string : Spelling::literal);
  }

  void read_object(std::string_view row) {
    const std::size_t line = scanner_.line();
    scanner_.split_object(row, members_);
    if (rows_.rows() == 0) choose_keys();
    input_.skips_vectors() ? rows_.add_bare_row() : read_vector(value_of(*vector_key_));
    if (id_key_) {
      rows_.add_id(line, text_of(value_of(*id_key_)));
    } else if (input_.purpose() == Purpose::vectors && !options_.id_column &&
               options_.label_column != "id" && !chosen_.contains("id") && rows_.rows() > 1 &&
               !find("id").value_or("{").starts_with('{')) {
      input_.fail_at(line, {"this row has an id, but the first has none; to do without ids, pass ",
                            input_.option("id_column", "none")});
    }
    read_label(line);
    if (options_.key_column) read_key(line);
    for (AttributeCollector& attribute : rows_.attributes()) read_attribute(line, attribute);
  }

  const Input& input_;
  const ReadOptions& options_;
  JsonScanner scanner_;
  RowCollector rows_;
  Key vector_key_;
  Key id_key_;
  Key label_key_;
  std::set<std::string> chosen_;  ///< The members of the key and the attributes.
  std::set<std::string> unseen_;  ///< Those that an option names, and no row has had.
  std::vector<JsonMember> members_;
  std::vector<std::string_view> items_;
};

}  // namespace

VectorFile read_json(TextReader& text) { return JsonReader(text).run(); }

}  // namespace deltaemg::formats
