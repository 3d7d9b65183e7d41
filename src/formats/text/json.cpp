// .jsonl and .json: each row is an array, or an object with a vector and maybe an id, a label, a
// key and attributes. The first row settles which members are the vector and the id.
#include <algorithm>

#include "formats/readers.hpp"
#include "formats/row_collector.hpp"
#include "formats/text/json_scanner.hpp"

namespace deltaemg::formats {
namespace {

bool is_nested(std::string_view value) { return value.starts_with('[') || value.starts_with('{'); }

class JsonReader {
 public:
  explicit JsonReader(Input& input)
      : input_(input), options_(input.options()), text_(input), scanner_(text_), rows_(input) {
    text_.before_waiting([this] { rows_.flush(); });
  }

  VectorFile run() && {
    while (rows_.wants_more()) {
      const auto row = scanner_.next_row(row_);
      if (!row) break;
      const bool object = row->starts_with('{');
      if (rows_.rows() > 0 && object != chooser_.has_value()) {
        fail({"some rows are objects and some are not"});
      }
      if (object) {
        read_object();
      } else {
        if (!input_.skips_vectors()) read_vector(*row, row_);
        if (rows_.rows() <= 1) refuse_keys();
      }
    }
    if (options_.label_column && label_ && !label_seen_) {
      input_.refuse("label_column", {"names ", excerpt(*label_), ", which no row has"});
    }
    return rows_.finish();
  }

 private:
  [[noreturn]] void fail(Pieces cause) const { input_.fail_at(scanner_.line(), cause); }

  void refuse_keys() const {
    const std::string_view option = input_.useless_option(
        "format encoding skip_lines date_order id_column=none label_column=none");
    if (!option.empty()) input_.refuse(option, {"names a key, but the rows are not objects"});
  }

  void read_vector(std::string_view value, JsonParts& parts) {
    std::string text;
    std::vector<std::string_view>& items = parts.values;
    if (value.starts_with('[')) {
      if (items.empty() && input_.purpose() == Purpose::ids) return;
      if (items.size() == 1 && items[0].starts_with('[')) parts = json_parts(items[0]);
      for (std::string_view& item : items) {
        if (item.starts_with('"')) item = item.substr(1, item.size() - 2);
      }
    } else if (text = scanner_.text_of(value); input_.purpose() == Purpose::ids) {
      items = {text};
    } else if (!starts_vector(text) || !split_vector(text, items)) {
      // pgvector's row_to_json writes a vector as a string.
      fail({"expected an array of numbers, not ", excerpt(value)});
    }
    rows_.add_vector(scanner_.line(), items);
  }

  [[nodiscard]] std::optional<std::string_view> find_in(const JsonParts& object,
                                                        std::string_view key) const {
    if (std::ranges::count(object.keys, key) > 1) fail({"the key ", excerpt(key), " comes twice"});
    return object.find(key);
  }

  /// "metadata.year" is also the member "year" of the object "metadata".
  [[nodiscard]] std::optional<std::string_view> find(std::string_view path) const {
    JsonParts inner;
    for (const JsonParts* object = &row_;; object = &inner) {
      if (const auto value = find_in(*object, path)) return value;
      const std::size_t dot = path.find('.');
      const auto parent = find_in(*object, path.substr(0, dot));
      if (!parent || !parent->starts_with('{')) return std::nullopt;
      inner = json_parts(*parent);
      path.remove_prefix(dot + 1);
    }
  }

  [[nodiscard]] std::string_view value_of(std::size_t column) const {
    const auto value = find(chooser_->name(column));
    if (!value) fail({"the key ", excerpt(chooser_->name(column)), " is missing"});
    return *value;
  }

  /// The first row's members, and those inside them or in later rows that the caller names.
  [[nodiscard]] std::vector<Heading> headings() const {
    std::vector<Heading> headings;
    const auto add = [&](const std::string& key, std::string_view value) {
      const bool vectors =
          (is_wanted_list(input_, key) && (is_nested(value) || input_.purpose() != Purpose::ids)) ||
          (value[0] == '[' && starts_vector(value));
      const Content plain = is_nested(value) ? Content::other : Content::numbers;
      headings.push_back({key, vectors ? Content::vectors : plain});
    };
    for (std::size_t i = 0; i < row_.keys.size(); ++i) add(row_.keys[i], row_.values[i]);
    const auto add_named = [&](const std::string& path, bool always) {
      const auto same = [&](const Heading& heading) { return lower(heading.name) == lower(path); };
      if (path.empty() || (!always && !find(path)) || std::ranges::any_of(headings, same)) return;
      add(path, find(path).value_or("null"));
    };
    for (const auto& given :
         {options_.columns, options_.id_column, options_.label_column, options_.key_column}) {
      add_named(given.value_or(""), true);
    }
    for (const auto& choice : parse_attribute_list(options_)) add_named(choice.column, true);
    const ColumnRoles& known = options_.remembered;
    for (const auto& item : known.attributes) add_named(parse_attribute(item).column, true);
    for (const auto& path : {known.key, known.id, known.label}) add_named(path, false);
    if (known.coordinates.size() == 1) add_named(known.coordinates[0], false);
    return headings;
  }

  void choose_members() {
    RoleChooser& chooser = chooser_.emplace(input_, headings(), Naming::members, scanner_.line());
    chooser.guess_id();
    if (!input_.skips_vectors() && !chooser.guess_vectors()) {
      fail({"no key holds an array of numbers; name the vector's key with ",
            input_.option("columns")});
    }
    if (const Place label = chooser.roles().label) label_ = chooser.name(*label);
    rows_.use(chooser);
  }

  /// Rows may lack a label, so the first that has one settles the labels' member.
  void read_label(std::size_t line) {
    if (!label_ && input_.purpose() == Purpose::vectors && chooser_->may_guess_label() &&
        row_.keys != searched_keys_) {
      searched_keys_ = row_.keys;
      for (const std::string& key : row_.keys) {
        if (label_rank(input_, key) < label_rank(input_, label_.value_or("")) &&
            chooser_->is_free(key))
          label_ = key;
      }
      if (label_ && rows_.settled() && !input_.is_live()) {
        fail({"this row has a label, but the first rows have none; pass ",
              input_.option("label_column", printable(*label_)), " or ",
              input_.option("label_column", "none")});
      }
      if (label_) rows_.name_labels(*label_);
    }
    if (!label_) return;
    const auto label = find(*label_);
    label_seen_ |= label.has_value();
    rows_.add_label(line, scanner_.text_of(label.value_or("null")));
  }

  void read_object() {
    const std::size_t line = scanner_.line();
    const bool is_first = !chooser_;
    if (is_first) choose_members();
    const Roles& roles = chooser_->roles();
    if (input_.skips_vectors()) {
      rows_.add_bare_row();
    } else {
      const std::string_view vector = value_of(roles.values[0]);
      std::string_view rest = vector;
      take_json(rest, vector_);
      read_vector(vector, vector_);
    }
    if (roles.id) {
      rows_.add_id(line, scanner_.text_of(value_of(*roles.id)));
    } else if (input_.purpose() == Purpose::vectors && chooser_->may_guess_id() &&
               !is_nested(find("id").value_or("{")) && chooser_->is_free("id")) {
      fail({"this row has an id, but the first has none; to do without ids, pass ",
            input_.option("id_column", "none")});
    }
    read_label(line);
    if (is_first && input_.purpose() == Purpose::vectors && !input_.skips_vectors())
      chooser_->note_left_out(label_.value_or(""));
    if (roles.key) {
      const std::string_view key = value_of(*roles.key);
      if (is_nested(key)) fail({excerpt(key), " is no key: a string or a number"});
      rows_.add_key(line, scanner_.text_of(key));
    }
    for (std::size_t i = 0; i < roles.attributes.size(); ++i) {
      const auto value = find(chooser_->name(roles.attributes[i].at));
      const Spelling spelling = !value                    ? Spelling::absent
                                : value->starts_with('"') ? Spelling::string
                                                          : Spelling::literal;
      rows_.attributes()[i].add_text(line, scanner_.text_of(value.value_or("null")), spelling);
    }
  }

  const Input& input_;
  const ReadOptions& options_;
  TextReader text_;
  JsonScanner scanner_;
  RowCollector rows_;
  std::optional<RoleChooser> chooser_;
  std::optional<std::string> label_;
  std::vector<std::string> searched_keys_;  ///< The last that were found to have no label.
  bool label_seen_ = false;
  JsonParts row_;
  JsonParts vector_;
};

}  // namespace

VectorFile read_json(Input& input) { return JsonReader(input).run(); }

}  // namespace deltaemg::formats
