// The names of the public enumerations.
#include <array>

#include "deltaemg/error.hpp"
#include "deltaemg/options.hpp"
#include "deltaemg/vectors.hpp"

namespace deltaemg {
namespace {

constexpr std::array kElements{"uint8", "int8", "float16", "float32", "float64", "bfloat16"};
constexpr std::array kMetrics{"l2", "cosine", "ip"};
constexpr std::array kKinds{"quantized", "graph", "compact", "ivf"};
constexpr std::array kRules{"eager", "probing"};
constexpr std::array kAudits{"off", "on", "adapt"};

template <class Enum, class Names>
std::string_view name_of(Enum value, const Names& names) {
  const auto index = static_cast<std::size_t>(value);
  return index < names.size() ? names[index] : "unknown";
}

template <class Enum, class Names>
Enum parse(const std::string& what, std::string_view name, const Names& names) {
  std::string valid;
  for (std::size_t i = 0; i < names.size(); ++i) {
    if (name == names[i]) return static_cast<Enum>(i);
    valid += i == 0 ? "" : ", ";
    valid += names[i];
  }
  throw InvalidArgument("unknown " + what + " '" + std::string(name) + "': use one of " + valid);
}

}  // namespace

std::string_view to_string(Element element) noexcept { return name_of(element, kElements); }
std::string_view to_string(Metric metric) noexcept { return name_of(metric, kMetrics); }
std::string_view to_string(Kind kind) noexcept { return name_of(kind, kKinds); }
std::string_view to_string(Rule rule) noexcept { return name_of(rule, kRules); }

Metric parse_metric(std::string_view name) { return parse<Metric>("metric", name, kMetrics); }
Kind parse_kind(std::string_view name) { return parse<Kind>("kind", name, kKinds); }
Rule parse_rule(std::string_view name) { return parse<Rule>("rule", name, kRules); }
Audit parse_audit(std::string_view name) { return parse<Audit::Mode>("audit", name, kAudits); }

Audit::Audit(const char* name) : Audit(parse_audit(name != nullptr ? name : "")) {}

}  // namespace deltaemg
