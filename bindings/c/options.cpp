#include "c/options.hpp"

#include <algorithm>

#include "deltaemg/error.hpp"
#include "rows/values.hpp"

namespace deltaemg::c {

Options::Options(const deltaemg_entry* entries) {
  for (; entries != nullptr && entries->name != nullptr; ++entries) unread_.push_back(entries);
}

const deltaemg_value* Options::take(std::string_view name) {
  const auto has_name = [&](const deltaemg_entry* entry) { return entry->name == name; };
  const auto found = std::ranges::find_if(unread_, has_name);
  if (found == unread_.end()) return nullptr;
  const deltaemg_value& value = (*found)->value;
  if (std::erase_if(unread_, has_name) > 1)
    throw InvalidArgument("the option " + in_quotes(name) + " is given twice");
  return value.type == DELTAEMG_NULL ? nullptr : &value;
}

void Options::read_memory(std::optional<std::size_t>& memory) {
  const deltaemg_value* value = take("memory");
  if (value == nullptr) return;
  if (value->type != DELTAEMG_TEXT) return convert(*value, "memory", memory);
  std::string size;
  convert(*value, "memory", size);
  memory = parse_bytes(size);
}

bool Options::read_seed(std::uint64_t& seed) {
  std::optional<std::size_t> given;
  if (read("seed", given)) seed = *given;
  return given.has_value();
}

bool Options::read_graph(BuildOptions& graph) {
  return std::max({read("degree", graph.degree), read("t", graph.t), read("delta", graph.delta),
                   read("candidates", graph.candidates), read("iterations", graph.iterations),
                   read("bits", graph.bits), read_seed(graph.seed)});
}

void Options::finish() const {
  if (unread_.empty()) return;
  throw InvalidArgument("this call takes no option " + in_quotes(unread_.front()->name));
}

RunOptions Options::finish_with_run() {
  RunOptions run;
  read_run(run);
  finish();
  return run;
}

}  // namespace deltaemg::c
