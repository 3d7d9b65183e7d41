// Index's construction, changes and look-ups.
#include <algorithm>
#include <utility>

#include "accuracy/calibrate.hpp"
#include "base/rounding.hpp"
#include "deltaemg/error.hpp"
#include "index/change/apply.hpp"
#include "index/change/build.hpp"
#include "index/change/relayout.hpp"
#include "index/change/upkeep.hpp"
#include "index/checks.hpp"
#include "index/file/layout.hpp"
#include "index/impl.hpp"
#include "index/options.hpp"
#include "index/roles.hpp"

namespace deltaemg {
namespace {

std::unique_ptr<State> build_state(const VectorsView& vectors, const BuildOptions& options,
                                   const Rows& rows, Construction construction) {
  BuildTask task{resolve(options), options.metric, construction};
  check_dim(vectors.dim);
  check_shape(vectors, vectors.dim, "vectors");
  check_rounding(vectors);
  const Change all{.ids = checked_ids(rows, vectors.rows, 0), .vectors = vectors, .rows = rows};
  Reporter reporter(options.progress);
  const Job job(options.threads, &reporter);
  Buffer<float> queries;
  if (options.queries)
    queries = sample_of(*options.queries, vectors.dim, options.metric, options.seed, job);
  task.user_queries = queries.span();
  auto state = std::make_unique<State>(build_contents(task, RowSource::of(vectors), all.ids, job));
  state->user_queries = std::move(queries);
  Names(*state, all).put_into(*state);
  job.finish();
  return state;
}

/// The work is done, so it is too late to cancel.
void report_end(const Job& job) try {
  job.finish();
} catch (const Cancelled&) {  // NOLINT(bugprone-empty-catch)
}

}  // namespace

std::string_view version() noexcept { return DELTAEMG_VERSION; }
std::string_view isa() { return kernels().name; }

Index::Impl::Impl(std::unique_ptr<State> initial)
    : dim(initial->contents.graph.space().dim),
      metric(initial->contents.graph.space().metric),
      kind(initial->contents.graph.settings().kind),
      shared(std::move(initial)) {}

Index::Index(std::unique_ptr<Impl> impl) : impl_(std::move(impl)) {}
Index::Index(Index&&) noexcept = default;
Index& Index::operator=(Index&&) noexcept = default;
Index::~Index() = default;

Index::Index(std::size_t dim, const BuildOptions& options)
    : Index(build(VectorsView(nullptr, Element::float32, 0, dim), options)) {}

Index Index::build(VectorsView vectors, const BuildOptions& options, Rows rows) {
  return Index(
      std::make_unique<Impl>(build_state(vectors, options, rows, Construction::practical)));
}

Index Index::build_exact(VectorsView vectors, const BuildOptions& options, Rows rows) {
  require_graph(options.kind, "an exact build");
  if (!options.delta) throw InvalidArgument("an exact build needs delta");
  check_certified_delta(*options.delta);
  if (options.candidates || options.iterations) {
    throw InvalidArgument("an exact build takes no candidates or iterations");
  }
  return Index(std::make_unique<Impl>(build_state(vectors, options, rows, Construction::exact)));
}

void Index::calibrate(VectorsView queries, const RunOptions& run) {
  in_turn(impl_->shared, run, [&](Writer& writer, const Job& job) {
    Buffer<float> sample = sample_of(queries, dim(), metric(), writer.graph().settings().seed, job);
    recalibrate(writer, std::move(sample), make_writable(writer, job));
    report_end(job);
  });
}

void Index::calibrate(const RunOptions& run) {
  in_turn(impl_->shared, run, [&](Writer& writer, const Job& job) {
    recalibrate(writer, {}, make_writable(writer, job));
    report_end(job);
  });
}

void Index::certify(double delta, const RunOptions& run) {
  require_graph(kind(), "certify");
  check_certified_delta(delta);
  in_turn(impl_->shared, run, [&](Writer& writer, const Job& job) {
    deltaemg::certify(writer, delta, make_writable(writer, job));
  });
}

std::vector<Id> Index::add(VectorsView vectors, Rows rows, const RunOptions& run) {
  return change_rows(impl_->shared, run,
                     [&](const State& state) { return Change::adding(state, vectors, rows); })
      .ids;
}

std::size_t Index::remove(std::span<const Id> ids, const RunOptions& run) {
  return change_rows(impl_->shared, run,
                     [&](const State& state) { return Change::removing(state, ids); })
      .removed.size();
}

ColumnRoles Index::roles() const {
  const Reader reader(impl_->shared);
  return roles_for_reading(reader.state().roles, reader.state().records);
}

std::vector<float> Index::calibration_queries() const {
  const Reader reader(impl_->shared);
  const std::span<const float> queries = reader.state().user_queries.span();
  return {queries.begin(), queries.end()};
}

void Index::compact(const RunOptions& run) {
  in_turn(impl_->shared, run, [&](Writer& writer, const Job& job) {
    deltaemg::compact(writer, make_writable(writer, job));
    report_end(job);
  });
}

std::vector<float> Index::get(std::span<const Id> ids) const {
  std::vector<float> values(ids.size() * dim());
  const Reader reader(impl_->shared, impl_->shared.stay_for_lookup());
  const State& state = reader.state();
  for (std::size_t i = 0; i < ids.size(); ++i) {
    state.contents.graph.vectors().read(state.node_of(ids[i]), &values[i * dim()]);
  }
  return values;
}

std::vector<std::string> Index::labels(std::span<const Id> ids) const {
  std::vector<std::string> names(ids.size());
  const Reader reader(impl_->shared, Stay::lengthy);
  const State& state = reader.state();
  for (std::size_t i = 0; i < ids.size(); ++i) {
    names[i] = state.records.label_of(ids[i]);
    if (names[i].empty() && ids[i] != kNoId) static_cast<void>(state.node_of(ids[i]));
  }
  return names;
}

std::vector<Id> Index::neighbors(Id id) const {
  require_graph(kind(), "neighbors");
  const Reader reader(impl_->shared, impl_->shared.stay_for_lookup());
  const Contents& contents = reader.state().contents;
  std::vector<Id> ids;
  for (const Node node : contents.graph.neighbors(reader.state().node_of(id))) {
    if (contents.graph.live().test(node)) ids.push_back(contents.ids.smallest[node]);
  }
  return ids;
}

std::vector<Id> Index::ids() const {
  std::vector<Id> ids;
  {
    const Reader reader(impl_->shared, Stay::lengthy);
    const Contents& contents = reader.state().contents;
    for (const NodeId& pair : contents.ids.all(contents.graph.live(), contents.graph.size())) {
      ids.push_back(pair.id);
    }
  }
  std::ranges::sort(ids);
  return ids;
}

bool Index::contains(Id id) const {
  const Reader reader(impl_->shared, impl_->shared.stay_for_lookup());
  return reader.state().nodes_by_id().find(id).has_value();
}

std::size_t Index::dim() const noexcept { return impl_->dim; }
Metric Index::metric() const noexcept { return impl_->metric; }
Kind Index::kind() const noexcept { return impl_->kind; }

std::size_t Index::size() const {
  const Reader reader(impl_->shared);
  return reader.state().size();
}

std::size_t Index::nbytes() const {
  const Reader reader(impl_->shared);
  return reader.state().bytes();
}

std::optional<double> Index::certified_delta() const {
  const Reader reader(impl_->shared);
  const double delta = reader.state().contents.graph.certificate().delta;
  return delta > 0 ? std::optional(delta) : std::nullopt;
}

Info Index::info() const {
  const Reader reader(impl_->shared);
  const State& state = reader.state();
  const Graph& graph = state.contents.graph;
  const Settings& settings = graph.settings();
  const Calibration& calibration = state.calibration();
  const auto unless_zero = [](auto value) {
    return value > 0 ? std::optional(value) : std::nullopt;
  };
  std::vector<AttributeInfo> attributes;
  for (const Attribute& column : state.records.attributes()) {
    attributes.push_back({column.name(), column.type()});
  }
  return {.size = state.size(),
          .dim = dim(),
          .metric = metric(),
          .kind = kind(),
          .storage = graph.space().storage,
          .nodes = graph.live_count(),
          .unused_nodes = graph.size() - graph.live_count(),
          .degree = settings.degree,
          .mean_degree = graph.mean_degree(),
          .t = unless_zero(settings.t),
          .delta = as_options(settings).delta,
          .candidates = settings.candidates,
          .iterations = settings.iterations,
          .seed = settings.seed,
          .entry_points =
              graph.has_edges() ? std::min(graph.entries().nodes.size(), graph.linked_count()) : 0,
          .certified_delta = unless_zero(graph.certificate().delta),
          .calibration = {.queries = calibration.queries,
                          .user_queries = state.user_queries.size() > 0,
                          .max_recall_at_1 = calibration.max_recall(1),
                          .max_recall_at_10 = calibration.max_recall(10),
                          .max_recall_at_100 = calibration.max_recall(100)},
          .has_labels = state.records.has_labels(),
          .mapped = static_cast<bool>(state.verify_mapping),
          .nbytes = state.bytes(),
          .format_version = kFormatVersion,
          .has_keys = state.records.has_keys(),
          .attributes = std::move(attributes),
          .bits = unless_zero(graph.codebook().bits),
          .memory = unless_zero(
              state.budget && state.budget->bytes != kUnlimited ? state.budget->bytes : 0)};
}

}  // namespace deltaemg
