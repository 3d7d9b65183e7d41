// The one parser of times, for files and for conditions.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace deltaemg {

/// How to read a date such as 01/02/03. A year of four digits in front, or a month's name, needs
/// none.
enum class DateOrder : std::uint8_t { dmy, mdy, ymd };

/// Microseconds since 1970 of a date, perhaps with a time, and that with a zone. Without a zone it
/// is in UTC. It takes ISO 8601, and such as "2024/5/1 9:30 UTC", "13.01.2024", "13-Jan-24" and
/// "January 13, 2024 9:30 PM". A year of two digits lies from 1969 to 2068, as in POSIX.
/// The "infinity" and "-infinity" of databases are the ends of the range.
std::optional<std::int64_t> parse_time(std::string_view text, DateOrder order);

/// The same, but nothing where the order would matter, as in "01/02/2024".
std::optional<std::int64_t> parse_time(std::string_view text);

}  // namespace deltaemg
