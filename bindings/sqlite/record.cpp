#include "sqlite/record.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include <random>

namespace deltaemg::sql {
namespace {

std::string view_name(const Place& place) { return place.name + "_deltaemg"; }

std::string view_at(const Place& place) {
  return sql_name(place.schema) + '.' + sql_name(view_name(place));
}

std::string joined(std::initializer_list<std::uint64_t> numbers) {
  std::string text;
  for (const std::uint64_t number : numbers) text += std::to_string(number) + '.';
  return text;
}

}  // namespace

Record Record::read(const Place& place) {
  Statement view(place.database, "SELECT sql FROM " + sql_name(place.schema) +
                                     ".sqlite_master WHERE type = 'view' AND name = ?");
  view.bind(1, view_name(place));
  const std::vector<std::string> words = quoted_in(view.next() ? view.text(0) : "");
  if (words.size() < 4) return {};
  Record record{words[1], words[2], words[3] == "store"};
  const auto most = static_cast<std::size_t>(host->limit(place.database, SQLITE_LIMIT_COLUMN, -1));
  for (std::size_t at = 4; at + 1 < words.size() && record.attributes.size() < most; at += 2)
    record.attributes.push_back({words[at], words[at + 1]});
  return record;
}

void Record::write(const Place& place) const {
  std::string sql = "CREATE VIEW " + view_at(place) + " AS VALUES (" + sql_string(seal) +
                    ", NULL), (" + sql_string(path) + (is_store ? ", 'store')" : ", 'index')");
  for (const auto& [name, type] : attributes)
    sql += ", (" + sql_string(name) + ", " + sql_string(type) + ")";
  Statement(place.database, sql).next();
}

void Record::erase(const Place& place) {
  Statement(place.database, "DROP VIEW IF EXISTS " + view_at(place)).next();
}

std::string seal_of(const Place& place) {
  const char* path = host->db_filename(place.database, place.schema.c_str());
  if (path != nullptr && *path != '\0') {
#ifdef __APPLE__
    struct stat file {};
    if (::stat(path, &file) == 0) {
      return joined({file.st_ino, static_cast<std::uint64_t>(file.st_birthtimespec.tv_sec),
                     static_cast<std::uint64_t>(file.st_birthtimespec.tv_nsec)});
    }
#else
    struct statx file {};
    if (::statx(AT_FDCWD, path, 0, STATX_INO | STATX_BTIME, &file) == 0) {
      if ((file.stx_mask & STATX_BTIME) == 0) file.stx_btime = {};
      return joined({file.stx_ino, static_cast<std::uint64_t>(file.stx_btime.tv_sec),
                     file.stx_btime.tv_nsec});
    }
#endif
  }
  static const std::string kOfThisProcess = [] {
    std::random_device random;
    return joined({random(), random(), random(), random()});
  }();
  return kOfThisProcess;
}

}  // namespace deltaemg::sql
