#include "base/rounding.hpp"

#include "deltaemg/formats.hpp"

namespace deltaemg {

std::string rounding_warning(const VectorsView& vectors) {
  if (!rounding_reorders(vectors)) return "";
  return "rounding these vectors to float32 can change their neighbours; subtract their mean";
}

}  // namespace deltaemg
