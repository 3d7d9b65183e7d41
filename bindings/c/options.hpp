// A call's options. The call reads those that it knows, and `finish` refuses the rest.
#pragma once

#include "c/values.hpp"

namespace deltaemg::c {

class Options {
 public:
  explicit Options(const deltaemg_entry* entries);

  /// Null where it is absent.
  [[nodiscard]] const deltaemg_value* take(std::string_view name);
  /// Leaves the target alone, and returns false, where it is absent.
  template <class T>
  bool read(const char* name, T& target) {
    const deltaemg_value* value = take(name);
    if (value != nullptr) convert(*value, name, target);
    return value != nullptr;
  }

  template <class Target>
  void read_run(Target& target) {
    read("threads", target.threads);
    read("progress", target.progress);
  }
  template <class Target>
  void read_accuracy(Target& target) {
    read("recall", target.recall);
    read("max_error", target.max_error);
    read("confidence", target.confidence);
    read("prove", target.prove);
    read("exact", target.exact);
  }
  void read_memory(std::optional<std::size_t>& memory);
  bool read_seed(std::uint64_t& seed);
  /// All but the metric and the kind. Returns whether there was any.
  bool read_graph(BuildOptions& graph);

  void finish() const;
  [[nodiscard]] RunOptions finish_with_run();

 private:
  std::vector<const deltaemg_entry*> unread_;
};

}  // namespace deltaemg::c
