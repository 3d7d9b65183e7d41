#include "base/access.hpp"

#include <sys/stat.h>
#include <unistd.h>
#ifdef __APPLE__
#include <sys/acl.h>
#else
#include <linux/limits.h>
#include <sys/xattr.h>
#endif

#include <cerrno>
#include <memory>
#include <string>

#include "base/file.hpp"
#include "deltaemg/error.hpp"

namespace deltaemg {
namespace {

#ifdef __APPLE__
/// Returns whether the ACL stands for the mode too, which on macOS it never does.
bool copy_acl(const std::filesystem::path& old, int descriptor) {
  acl_t found = ::acl_get_file(old.c_str(), ACL_TYPE_EXTENDED);
  const std::unique_ptr<void, int (*)(void*)> owner(found ? found : ::acl_init(0), ::acl_free);
  if (::acl_set_fd(descriptor, static_cast<acl_t>(owner.get())) != 0 && found != nullptr)
    throw_errno("keep the ACL of", old);
  return false;
}
#else
/// Empty where the file has none, or its file system has no such thing.
std::string extended_attribute(const std::filesystem::path& file, const char* name) {
  std::string value(XATTR_SIZE_MAX, 0);
  const ssize_t size = ::getxattr(file.c_str(), name, value.data(), value.size());
  value.resize(size > 0 ? static_cast<std::size_t>(size) : 0);
  return value;
}

/// Returns whether the old file has an ACL, which stands for the mode too.
bool copy_acl(const std::filesystem::path& old, int descriptor) {
  constexpr const char* kPosixAcl = "system.posix_acl_access";
  constexpr const char* kLabel = "security.selinux";
  // A policy may forbid this, and then itself says who has access.
  if (const std::string label = extended_attribute(old, kLabel); !label.empty())
    ::fsetxattr(descriptor, kLabel, label.data(), label.size(), 0);
  for (const char* name : {kPosixAcl, "system.nfs4_acl"}) {
    const std::string acl = extended_attribute(old, name);
    if (acl.empty()) continue;
    if (::fsetxattr(descriptor, name, acl.data(), acl.size(), 0) != 0)
      throw_errno("keep the ACL of", old);
    return true;
  }
  ::fremovexattr(descriptor, kPosixAcl);  // The folder's default one.
  return false;
}
#endif

}  // namespace

void copy_access(const std::filesystem::path& old, int descriptor) {
  struct stat was {};
  if (::stat(old.c_str(), &was) != 0 || !S_ISREG(was.st_mode)) return;
  // Only root may give a file away, but its owner may still keep the group.
  if (::fchown(descriptor, was.st_uid, was.st_gid) != 0) {
    [[maybe_unused]] const int kept = ::fchown(descriptor, static_cast<uid_t>(-1), was.st_gid);
  }
  mode_t mode = was.st_mode & 0777;
  if (struct stat now{}; ::fstat(descriptor, &now) == 0 && now.st_gid != was.st_gid) {
    if (((mode & S_IRGRP) != 0) != ((mode & S_IROTH) != 0)) {
      throw IoError("cannot replace " + old.string() + " without changing who may read it: you " +
                        "are not in its group, " + std::to_string(was.st_gid),
                    EPERM);
    }
    mode = (mode & ~S_IRWXG) | (mode & S_IRWXO) << 3;  // The new group was among the others.
  }
  // File systems without modes refuse `fchmod`.
  if (!copy_acl(old, descriptor) || mode != (was.st_mode & 0777)) ::fchmod(descriptor, mode);
}

}  // namespace deltaemg
