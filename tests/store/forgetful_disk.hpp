// A disk that keeps only what was synced. It sees the syncs of SQLite too, since this program's own
// `fsync` and `fdatasync` take the place of the C library's.
#pragma once

#include <filesystem>
#include <functional>
#include <map>
#include <string>

namespace deltaemg::test {

class ForgetfulDisk {
 public:
  /// Each file's bytes, by its name.
  using Image = std::map<std::string, std::string>;

  /// Before each sync in that folder, `cut_power` gets what a power cut then could leave: with the
  /// names that were synced, and with those of the moment.
  ForgetfulDisk(std::filesystem::path folder, std::function<void(const Image&)> cut_power);
  ForgetfulDisk(const ForgetfulDisk&) = delete;
  ForgetfulDisk& operator=(const ForgetfulDisk&) = delete;
  ~ForgetfulDisk();

  void sync(int descriptor);

 private:
  using Names = std::map<std::string, std::uint64_t>;

  Names list();
  std::uint64_t identity(const std::filesystem::path& file);

  std::filesystem::path folder_;
  std::function<void(const Image&)> cut_power_;
  Names synced_names_;
  std::map<std::uint64_t, std::string> synced_bytes_;
  std::map<std::uint64_t, int> held_;  ///< An inode that is held open is not used again.
};

}  // namespace deltaemg::test
