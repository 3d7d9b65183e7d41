#include "c/status.hpp"

#include <optional>

#include "deltaemg/index.hpp"

namespace deltaemg::c {
namespace {

/// Empty where there was no memory for it.
thread_local std::optional<std::string> last_message = "";

deltaemg_status noted(deltaemg_status status, const char* message) noexcept try {
  last_message = message;
  return status;
} catch (const std::bad_alloc&) {
  last_message.reset();
  return status;
}

}  // namespace

deltaemg_status current_failure() noexcept try { throw; } catch (const InvalidArgument& error) {
  return noted(DELTAEMG_INVALID_ARGUMENT, error.what());
} catch (const NotFound& error) {
  return noted(DELTAEMG_NOT_FOUND, error.what());
} catch (const FormatError& error) {
  return noted(DELTAEMG_FORMAT_ERROR, error.what());
} catch (const Conflict& error) {
  return noted(DELTAEMG_CONFLICT, error.what());
} catch (const IoError& error) {
  return noted(DELTAEMG_IO_ERROR, error.what());
} catch (const Cancelled& error) {
  return noted(DELTAEMG_CANCELLED, error.what());
} catch (const OutOfMemory& error) {
  return noted(DELTAEMG_OUT_OF_MEMORY, error.what());
} catch (const std::bad_alloc&) {
  return noted(DELTAEMG_OUT_OF_MEMORY, "out of memory");
} catch (const std::exception& error) {
  return noted(DELTAEMG_OTHER_ERROR, error.what());
} catch (...) {
  return noted(DELTAEMG_OTHER_ERROR, "a callback threw an exception");
}

}  // namespace deltaemg::c

const char* deltaemg_last_error() {
  using deltaemg::c::last_message;
  return last_message ? last_message->c_str() : "out of memory";
}

const char* deltaemg_version() { return deltaemg::version().data(); }
