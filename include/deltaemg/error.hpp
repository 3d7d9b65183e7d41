// The errors that the library throws. Out of memory is std::bad_alloc.
#pragma once

#include <cerrno>
#include <new>
#include <stdexcept>
#include <string>

namespace deltaemg {

/// The base of every error below. `what()` names the cause.
class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// Bad vectors, ids or options.
class InvalidArgument : public Error {
 public:
  using Error::Error;
};

/// An id that the index does not hold.
class NotFound : public Error {
 public:
  using Error::Error;
};

/// A file could not be read or written.
class IoError : public Error {
 public:
  explicit IoError(const std::string& message, int code = 0) : Error(message), code_(code) {}

  /// The `errno` behind the error, or 0.
  [[nodiscard]] int code() const noexcept { return code_; }

 private:
  int code_;
};

/// A file is damaged, or is not of the expected format.
class FormatError : public IoError {
 public:
  explicit FormatError(const std::string& message) : IoError(message) {}
};

/// `save` would have undone another writer's change. Its code is EEXIST.
class Conflict : public IoError {
 public:
  explicit Conflict(const std::string& message) : IoError(message, EEXIST) {}
};

/// Thrown before a build or a load that cannot fit the machine starts. `what()` says what would.
class OutOfMemory : public std::bad_alloc {
 public:
  // NOLINTNEXTLINE(bugprone-throw-keyword-missing): the member only holds the text.
  explicit OutOfMemory(const std::string& message) : message_(message) {}

  [[nodiscard]] const char* what() const noexcept override { return message_.what(); }

 private:
  std::runtime_error message_;  // Unlike a string, it is copied without throwing.
};

/// A progress callback returned false.
class Cancelled : public Error {
 public:
  Cancelled() : Error("cancelled") {}
};

}  // namespace deltaemg
