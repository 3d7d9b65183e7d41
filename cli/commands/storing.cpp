#include "cli/commands/storing.hpp"

#include <unistd.h>

#include <algorithm>
#include <numeric>
#include <utility>

#include "base/file.hpp"
#include "cli/interrupt.hpp"
#include "cli/report.hpp"

namespace deltaemg::cli {
namespace {

namespace fs = std::filesystem;

/// Of --memory. Reading a batch, and writing it, each take copies.
constexpr std::size_t kBatchesInBudget = 16;

/// Adds one file's batches in one transaction, which begins when the first has been read.
class Loader {
 public:
  /// `open` is called with the first batch.
  Loader(const Call& call, UserFile& input, const std::function<Store(const VectorFile&)>& open)
      : call_(call) {
    input.read_for_store(call);
    const std::size_t batch_bytes =
        call.memory ? std::max<std::size_t>(*call.memory / kBatchesInBudget, 1) : SIZE_MAX;
    read_new_rows(call, input, batch_bytes, [&](VectorFile& batch) {
      if (!store_) begin(open(batch));
      add(batch);
    });
    refuse_repeated_keys();
    const std::size_t added = store_->size() - before_;
    summary_ = "Added " + counted(added, "row") + naming_;
    if (added < rows_) summary_ += " and replaced " + grouped(rows_ - added);
    transaction_->commit();
    transaction_.reset();
  }

  [[nodiscard]] Store& store() { return *store_; }
  [[nodiscard]] const std::string& summary() const { return summary_; }

 private:
  void begin(Store opened) {
    Store& store = store_.emplace(std::move(opened));
    transaction_.emplace(store.transaction(call_.run));
    known_ = store.roles();
    before_ = store.size();
    is_new_ = before_ == 0 && store.info().removed == 0;
  }

  void choose_keys(VectorFile& batch) {
    if (call_.arguments.has("ids")) batch.keys = as_keys(batch.ids);
    if (call_.arguments.has("ids") || call_.arguments.has("keys")) {
      if (!is_new_) batch.roles.id.clear();
      return;
    }
    refuse_guessed_keys(*store_, known_, batch);
    if (!batch.keys.empty()) return;
    naming_ = is_new_ ? " with their numbers from 0 as keys" : " with new keys";
    std::vector<Id> numbers(is_new_ ? batch.values.rows() : 0);
    std::iota(numbers.begin(), numbers.end(), static_cast<Id>(rows_));
    batch.keys = as_keys(numbers);
  }

  void add(VectorFile& batch) {
    choose_keys(batch);
    std::vector<std::optional<std::string>> texts;
    for (std::string& label : batch.labels)
      texts.push_back(label.empty() ? std::nullopt : std::optional(std::move(label)));
    StoreRows rows{batch.keys, texts, batch.attributes, &batch.roles};
    // Only --attributes replaces all that a row had. Those that the file lacks otherwise stay.
    const bool keeps_others = !call_.arguments.has("attributes") && !batch.keys.empty() &&
                              batch.attributes.size() < store_->columns().size();
    if (keeps_others) rows.attributes = {};
    store_->add(batch.values.as_vectors(), rows, call_.run);
    if (keeps_others && !batch.attributes.empty())
      store_->set_attributes(batch.keys, batch.attributes, call_.run);
    rows_ += batch.values.rows();
    if (call_.memory)
      std::ranges::transform(batch.keys, std::back_inserter(hashes_), std::hash<std::string>());
  }

  /// The store refuses them within a batch. How a file is cut must not change what is refused.
  void refuse_repeated_keys() {
    std::ranges::sort(hashes_);
    const auto twice = std::ranges::adjacent_find(hashes_);
    if (twice == hashes_.end()) return;
    std::vector<std::string> keys;
    list_rows(*store_, {.rows = {.columns = std::vector<std::string>()}}, [&](Table& page) {
      std::ranges::copy_if(page.keys, std::back_inserter(keys), [&](const std::string& key) {
        return std::hash<std::string>()(key) == *twice;
      });
    });
    // Two keys may share a hash.
    if (keys.size() == 1)
      throw InvalidArgument(concat({"the key ", excerpt(keys[0]), " is given twice"}));
  }

  const Call& call_;
  std::optional<Store> store_;
  std::optional<Store::Transaction> transaction_;
  ColumnRoles known_;
  bool is_new_ = false;
  std::size_t before_ = 0;
  std::size_t rows_ = 0;
  std::vector<std::size_t> hashes_;
  std::string naming_;
  std::string summary_;
};

/// Where a store is built. A new folder gets its name only once it is whole.
class Site {
 public:
  explicit Site(const fs::path& folder) : target_(fs::weakly_canonical(fs::absolute(folder))) {
    if (!target_.has_filename()) target_ = target_.parent_path();
    path_ = target_;
    if (!fs::exists(target_)) {
      path_ += concat({".partial-", ::getpid()});
      remove();
    } else if (Store::exists(target_)) {
      if (Store::open(target_, {.readonly = true}).size() > 0)
        throw InvalidArgument(folder.string() + " already holds a store; use add, or remove it");
    } else if (!fs::is_directory(target_) || !fs::is_empty(target_)) {
      throw InvalidArgument(folder.string() + " exists, but a store needs a new or empty folder");
    }
  }
  Site(const Site&) = delete;
  Site& operator=(const Site&) = delete;
  ~Site() { remove(); }

  [[nodiscard]] const fs::path& path() const { return path_; }
  void commit() {
    if (::rename(path_.c_str(), target_.c_str()) != 0) throw_errno("make the folder", target_);
    path_ = target_;
    sync_names(target_.parent_path());
  }

 private:
  void remove() const {
    std::error_code ignored;
    if (path_ != target_) fs::remove_all(path_, ignored);
  }

  WritingFile writing_;
  fs::path target_;
  fs::path path_;
};

}  // namespace

void build_store(const Call& call, UserFile& input, const fs::path& folder,
                 const std::function<BuildOptions(const VectorFile&)>& options_for) {
  const Stopwatch stopwatch;
  Site site(folder);
  BuildOptions options;
  Loader loader(call, input, [&](const VectorFile& first) {
    options = options_for(first);
    return write_store(call, site.path(),
                       {.dim = first.values.dim(),
                        .metric = options.metric,
                        .kind = options.kind,
                        .graph = options});
  });
  Store& store = loader.store();
  options.queries ? store.calibrate(options.queries, call.run) : store.compact(call.run);
  const StoreInfo info = store.info();
  store.close(true, call.run);
  site.commit();
  call.console.tell({loader.summary(), ", of dimension ", info.dim, " (", to_string(info.metric),
                     ", ", to_string(info.kind), ", ", isa(), " kernels) in ",
                     fixed(stopwatch.seconds(), 1), " s: ", folder.string(), ", ",
                     byte_size(info.disk_bytes)});
}

void add_to_store(const Call& call, UserFile& input) {
  const std::string& folder = call.arguments.operands().front();
  StoreOptions options;
  if (const auto metric = call.arguments.text("metric"))
    options.metric = as_usage([&] { return parse_metric(*metric); });
  if (!options.metric && !Store::exists(folder))
    throw InvalidArgument(folder + " holds no store; to make one, pass --metric");
  if (Store::exists(folder)) {
    const Store stored = read_store(call);
    input.options.remembered = stored.roles();
    input.options.expected_dim = stored.dim();
  }
  Loader loader(call, input, [&](const VectorFile& first) {
    options.dim = first.values.dim();
    return write_store(call, folder, options);
  });
  finish_change(call, loader.store(), loader.summary());
}

void refuse_guessed_keys(const Store& store, const ColumnRoles& known, const VectorFile& file) {
  using Choice = ColumnRoles::IdChoice;
  const ColumnRoles& own = file.roles;
  if (!own.key.empty() || own.id.empty() || own.id_choice == Choice::given) return;
  // A column "id" is nothing to a store whose keys came from another.
  if (own.id_choice == Choice::named && (known.id.empty() ? known.key.empty() : known.id == own.id))
    return;
  for (const std::string& key : file.keys) {
    if (!store.contains_key(key)) continue;
    throw InvalidArgument(
        concat({"the column ", excerpt(own.id), " was only guessed to hold ids, and its ",
                excerpt(key), " would change a stored row; name the column with --key-column, ",
                "or give --id-column none to add new rows"}));
  }
}

void finish_change(const Call& call, Store& store, const std::string& summary) {
  call.console.tell({summary, "; the store holds ", grouped(store.size())});
  // The change stands, and the next writer takes up what is left.
  try {
    store.close(true, call.run);
  } catch (const IoError& error) {
    call.console.note({"the change is saved, but its upkeep is put off: ", error.what()});
  } catch (const Cancelled&) {
    call.console.note({"the change is saved, but its upkeep is put off"});
    throw;
  }
}

}  // namespace deltaemg::cli
