#include "formats/roles.hpp"

#include <algorithm>
#include <array>

namespace deltaemg::formats {
namespace {

/// A title or a category must not replace the texts that a store has from another column.
bool takes_any_label(const Input& input) {
  const ReadOptions& options = input.options();
  return !options.for_store || options.queries || options.remembered.label.empty();
}

}  // namespace

IdSource id_source_for(std::string_view name) {
  const std::string key = lower(name);
  if (is_one_of(key, "id ids _id")) return IdSource::named;
  if (key.empty() || key.starts_with("unnamed: ") || key == "row number" ||
      is_one_of(key,
                "index idx row rowid row_id rownum row_number rownames row.names row_names "
                "level_0 ...1 # no no. nr nr. __index_level_0__")) {
    return IdSource::row_numbers;
  }
  const bool suffix = key.ends_with("_id") || key.ends_with(" id") || key.ends_with(".id") ||
                      key.ends_with("-id") || name.ends_with("Id") ||
                      (name.size() > 2 && name.ends_with("ID") && name[name.size() - 3] >= 'a');
  const bool known = is_one_of(key, "key pk uid uuid guid docid itemid userid identifier sku");
  return suffix || known ? IdSource::guessed : IdSource::none;
}

std::size_t label_rank(std::string_view name) {
  return find_word(
      "label labels name word token title filename file path url text sentence "
      "content document class category target",
      lower(name));
}

std::size_t label_rank(const Input& input, std::string_view name) {
  if (!input.options().for_store) return label_rank(name);
  constexpr std::string_view kTexts =
      "text page_content content contents passage chunk sentence document body";
  const std::size_t as_text = find_word(kTexts, lower(name));
  if (as_text != std::string::npos || !takes_any_label(input)) return as_text;
  const std::size_t as_label = label_rank(name);
  return as_label == std::string::npos ? as_label : kTexts.size() + as_label;
}

bool is_vector_name(std::string_view name) {
  return is_one_of(lower(name), "embedding embeddings vector vectors emb vec values");
}

bool is_wanted_list(const Input& input, std::string_view name) {
  if (input.purpose() == Purpose::vectors) return is_vector_name(name);
  return is_one_of(name, "ids neighbors neighbours neighbors_id");
}

std::optional<std::string> family_of(const std::string& name) {
  const std::size_t end = name.find_last_not_of("0123456789]") + 1;
  return end == name.size() ? std::nullopt : std::optional(name.substr(0, end));
}

RoleChooser::RoleChooser(const Input& input, std::vector<Heading> headings, Naming naming,
                         std::size_t line)
    : input_(input),
      headings_(std::move(headings)),
      naming_(naming),
      line_(line),
      taken_(headings_.size()),
      reserved_(headings_.size()),
      queries_(input.options().queries || input.options().calibration),
      ids_off_(input.options().id_column == "none"),
      labels_off_(input.options().label_column == "none") {
  // Queries and lists of ids may have the width of the stored rows by chance.
  const bool by_name =
      naming != Naming::bare_table || (input.purpose() == Purpose::vectors && !queries_);
  const std::size_t named = by_name ? headings_.size() : 0;
  for (std::size_t at = 0; at < named; ++at) places_.try_emplace(tag(at), at);
  for (std::size_t at = 0; at < named; ++at) places_.try_emplace(lower(tag(at)), at);
  take_given();
  if (by_name && input.purpose() != Purpose::truth) take_remembered(input.options().remembered);
}

std::vector<std::string> RoleChooser::names() const {
  std::vector<std::string> all;
  for (const Heading& heading : headings_) all.push_back(heading.name);
  return all;
}

std::string RoleChooser::tag(std::size_t at) const {
  return name(at).empty() ? concat({at + 1, "/", headings_.size()}) : printable(name(at));
}

std::string RoleChooser::place(std::size_t at) const {
  return name(at).empty() ? std::to_string(at + 1) : name(at);
}

std::string RoleChooser::describe(std::size_t at) const {
  if (naming_ >= Naming::fields) return excerpt(name(at));
  return concat({"column ", at + 1, name(at).empty() ? "" : " (" + excerpt(name(at)) + ")"});
}

void RoleChooser::fail(Pieces cause) const {
  if (line_ == 0) input_.fail(cause);
  input_.fail_at(line_, cause);
}

Place RoleChooser::find(std::string_view name) const {
  auto found = places_.find(printable(name));
  if (found == places_.end()) found = places_.find(lower(printable(name)));
  return found == places_.end() ? Place() : Place(found->second);
}

bool RoleChooser::is_free(std::string_view name) const {
  const Place at = find(name);
  return !at || is_free(*at);
}

// A number is a position even where the columns have numbers for names.
std::size_t RoleChooser::find_given(std::string_view option, std::string_view given) const {
  const std::int64_t position = naming_ == Naming::members ? 0 : parse_integer(given).value_or(0);
  if (position >= 1 && static_cast<std::size_t>(position) <= headings_.size())
    return static_cast<std::size_t>(position - 1);
  if (const Place at = find(given)) return *at;
  input_.refuse(option, {"names ", excerpt(given), ", but the file has ",
                         naming_ == Naming::bare_table
                             ? concat({"no header, and columns 1 to ", headings_.size()})
                             : listed(names())});
}

std::size_t RoleChooser::take(std::size_t at) {
  taken_[at] = true;
  return at;
}

void RoleChooser::take_coordinates(std::string_view option, std::string_view list) {
  for (std::string_view rest = list; !rest.empty();) {
    const std::string_view whole = find(rest) ? rest : rest.substr(0, rest.find(','));
    rest.remove_prefix(std::min(whole.size() + 1, rest.size()));
    const std::string_view part = trim(whole);
    const std::size_t dash = find(part) ? std::string_view::npos : part.find('-');
    const std::size_t first = find_given(option, trim(part.substr(0, dash)));
    const std::string_view end = trim(part.substr(dash + 1));
    const std::size_t last = end.empty() ? headings_.size() - 1 : find_given(option, end);
    if (last < first) input_.refuse(option, {"has a range that runs backwards"});
    for (std::size_t at = first; at <= last; ++at) {
      if (taken_[at]) input_.refuse(option, {"takes ", describe(at), ", which already has a use"});
      roles_.values.push_back(take(at));
    }
  }
}

void RoleChooser::take_given() {
  const ReadOptions& options = input_.options();
  if (options.id_column && !ids_off_) {
    roles_.id = take(find_given("id_column", *options.id_column));
    roles_.id_source = IdSource::required;
  }
  if (options.label_column && !labels_off_)
    roles_.label = take(find_given("label_column", *options.label_column));
  if (options.key_column) roles_.key = take(find_given("key_column", *options.key_column));
  roles_.attributes = parse_attribute_list(options);
  for (AttributeChoice& choice : roles_.attributes) {
    choice.at = take(find_given("attributes", choice.column));
  }
  if (options.dataset && options.columns)
    input_.refuse("dataset", {"and ", input_.option("columns"), " exclude each other"});
  if (options.dataset) take_coordinates("dataset", *options.dataset);
  if (options.columns) take_coordinates("columns", *options.columns);
}

void RoleChooser::take_remembered(const ColumnRoles& known) {
  const std::vector<bool> given = taken_;
  const bool only_ids = input_.purpose() == Purpose::ids;
  const auto recall = [&](const std::string& name) {
    const Place at = name == "none" ? Place() : find(name);
    if (!at || std::ranges::count(roles_.values, *at) > 0) return Place();
    reserved_[*at] = true;
    return queries_ || (only_ids && name != known.id) ? Place() : at;
  };
  const auto fits = [&](Place at) { return at && is_scalar(headings_[*at].content); };
  if (const Place at = recall(known.key); fits(at) && !only_ids && !roles_.key && at != roles_.id) {
    roles_.key = take(*at);
  }
  if (const Place at = recall(known.id); fits(at) && may_guess_id() && !given[*at]) {
    constexpr std::array kSources{IdSource::required, IdSource::named, IdSource::guessed};
    roles_.id = take(*at);
    roles_.id_source = kSources.at(static_cast<std::size_t>(known.id_choice));
    if (roles_.id_source == IdSource::guessed && id_source_of(*at) == IdSource::row_numbers)
      roles_.id_source = IdSource::row_numbers;
  }
  if (const Place at = recall(known.label); fits(at) && may_guess_label()) roles_.label = take(*at);
  for (const std::string& item : known.attributes) {
    const AttributeChoice choice = parse_attribute(item);
    if (const Place at = recall(choice.column); at && !only_ids && !input_.options().attributes) {
      const bool named = !name(*at).empty();
      roles_.attributes.push_back({named ? choice.column : "", choice.type, take(*at), true});
    }
  }
  // Without vectors, the ids are all that names a row.
  if (!queries_ && !only_ids && !input_.skips_vectors()) {
    ids_off_ |= !roles_.id && known.id == "none";
    labels_off_ |= !roles_.label && known.label == "none";
  }
  if (roles_.values.empty()) take_remembered_coordinates(known.coordinates);
}

void RoleChooser::take_remembered_coordinates(const std::vector<std::string>& names) {
  std::vector<std::size_t> places;
  std::vector<bool> taken = taken_;
  for (const std::string& name : names) {
    const Place at = find(name);
    if (!at || taken[*at]) return;
    const Content content = headings_[*at].content;
    const bool coordinate = content == Content::numbers && naming_ != Naming::members;
    if (!coordinate && (content != Content::vectors || names.size() > 1)) return;
    places.push_back(*at);
    taken[*at] = true;
  }
  // Where "e3" follows "e0, e1, e2", these are longer vectors, which must not be cut short.
  const auto family = names.size() > 1 ? family_of(name(places.back())) : std::nullopt;
  for (std::size_t at = 0; family && at < headings_.size(); ++at) {
    if (!taken[at] && !reserved_[at] && family_of(name(at)) == family) return;
  }
  if (input_.purpose() == Purpose::vectors) roles_.values = std::move(places);
  taken_ = std::move(taken);
}

IdSource RoleChooser::id_source_of(std::size_t at) const {
  const Content content = headings_[at].content;
  const bool fits = naming_ != Naming::bare_table && is_scalar(content);
  return fits && content != Content::nothing ? id_source_for(name(at)) : IdSource::none;
}

void RoleChooser::guess_id(const std::function<bool(std::size_t)>& unfit) {
  const bool open = may_guess_id();
  // Beside keys, which name the rows, only a column "id" holds ids.
  const bool keyed = roles_.key || (!queries_ && !input_.options().remembered.key.empty());
  IdSource best = keyed ? IdSource::guessed : IdSource::none;
  for (std::size_t at = 0; open && at < headings_.size(); ++at) {
    if (taken_[at] || (reserved_[at] && !queries_) || id_source_of(at) <= best) continue;
    if (unfit && unfit(at)) continue;
    roles_.id = at;
    roles_.id_source = best = id_source_of(at);
  }
  if (roles_.id) take(*roles_.id);
  if (input_.purpose() == Purpose::vectors) return;
  const bool wanted = input_.purpose() == Purpose::ids && roles_.values.empty();
  const Place key = find(input_.options().remembered.key);
  if (wanted && may_guess_id() && key && reserved_[*key]) {
    fail({describe(*key),
          " holds the index's keys, which are not its ids; name the rows by their keys, or, if "
          "these are ids, pass ",
          input_.option("id_column", printable(place(*key)))});
  }
  // In a table, pandas writes its row numbers beside the ids.
  if (wanted && roles_.id && (naming_ >= Naming::fields || roles_.id_source >= IdSource::guessed))
    roles_.values = {*roles_.id};
  roles_.id = roles_.label = std::nullopt;
}

std::size_t RoleChooser::rank_as_label(std::size_t at) const {
  const Content content = headings_[at].content;
  if (!is_scalar(content)) return std::string::npos;
  return std::min(label_rank(name(at)), std::string::npos - (content == Content::text ? 1 : 0));
}

void RoleChooser::guess_label() {
  if (!may_guess_label()) return;
  std::size_t best = std::string::npos;
  for (std::size_t at = 0; at < headings_.size(); ++at) {
    if (taken_[at] || (reserved_[at] && !queries_) || !is_scalar(headings_[at].content)) continue;
    const bool is_any = headings_[at].content == Content::text && takes_any_label(input_);
    const std::size_t rank =
        std::min(label_rank(input_, name(at)), std::string::npos - (is_any ? 1 : 0));
    if (rank >= best) continue;
    best = rank;
    roles_.label = at;
  }
  if (roles_.label) take(*roles_.label);
}

bool RoleChooser::guess_vectors(std::string_view usual_name) {
  if (!roles_.values.empty()) return true;
  std::vector<std::size_t> places;
  for (std::size_t at = 0; at < headings_.size(); ++at) {
    if (is_free(at) && headings_[at].content == Content::vectors) places.push_back(at);
  }
  const auto narrow = [&](const auto& wanted) {
    if (std::ranges::any_of(places, wanted)) std::erase_if(places, std::not_fn(wanted));
  };
  narrow([&](std::size_t at) { return !usual_name.empty() && name(at) == usual_name; });
  narrow([&](std::size_t at) { return is_wanted_list(input_, name(at)); });
  if (places.size() > 1) {
    fail({describe(places[0]), " and ", describe(places[1]), " both hold vectors; choose one with ",
          input_.option("columns")});
  }
  if (!places.empty()) roles_.values = {take(places[0])};
  return !places.empty();
}

void RoleChooser::note_left_out(std::string_view but) const {
  std::vector<std::string> names;
  for (std::size_t at = 0; at < headings_.size(); ++at) {
    if (is_free(at) && (but.empty() || name(at) != but)) names.push_back(describe(at));
  }
  if (!names.empty()) input_.note({"left out ", listed(names, false)});
}

ColumnRoles RoleChooser::report() const {
  using Choice = ColumnRoles::IdChoice;
  const auto spell = [&](Place at, bool off) { return at ? tag(*at) : off ? "none" : ""; };
  const bool given = !roles_.id || roles_.id_source == IdSource::required;
  const Choice found = roles_.id_source == IdSource::named ? Choice::named : Choice::guessed;
  ColumnRoles used{.key = spell(roles_.key, false),
                   .id = spell(roles_.id, ids_off_),
                   .id_choice = given ? Choice::given : found,
                   .label = spell(roles_.label, labels_off_)};
  for (const AttributeChoice& choice : roles_.attributes) used.attributes.push_back(tag(choice.at));
  for (const std::size_t at : roles_.values) used.coordinates.push_back(tag(at));
  return used;
}

}  // namespace deltaemg::formats
