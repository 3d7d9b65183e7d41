#include "index/change/upkeep.hpp"

#include <algorithm>
#include <memory>
#include <new>
#include <utility>

#include "accuracy/calibrate.hpp"
#include "accuracy/new_rows.hpp"
#include "base/sizes.hpp"
#include "build/certify.hpp"
#include "deltaemg/error.hpp"
#include "index/change/build.hpp"
#include "index/change/relayout.hpp"

namespace deltaemg {
namespace {

/// Upkeep falls `due` at some share of the nodes. It is then spread over the changes to a further
/// `spread` of them, and is finished when it is `overdue` at the latest. No file holds upkeep that
/// is under way, so a program that loads, changes and saves only gets it then.
struct Schedule {
  double due;
  double spread;
  double overdue;
};
/// By the share of tombstones. Mending around them takes about as long for a few as for many.
constexpr Schedule kRepairs{0.05, 0.05, 0.1};
/// By the share that has come or gone. A calibration is void at a third.
constexpr Schedule kTunings{0.22, 0.08, 0.31};
/// An index that has doubled is laid out anew while it is this small, since its centre came from a
/// few rows,
constexpr std::size_t kMostNodesAlwaysRelaid = 8192;
/// and also where the rows' mean has moved by this share of their spread. That takes a second copy,
/// so above this size it is left to `compact`.
constexpr double kMostDrift = 0.5;
constexpr std::size_t kMostBytesRelaid = std::size_t{256} << 20;
constexpr std::size_t kDriftSample = 256;
/// New nodes join the clusters once they are so many, or one in so many. That copies 8 bytes a
/// node.
constexpr std::size_t kFewestEnrolled = 64;
constexpr std::size_t kEnrolledShare = 8192;
/// New rows are tried as queries once they are one in so many of the index, within these bounds.
constexpr std::size_t kNewRowShare = 256;
constexpr std::size_t kFewestNewRows = 96;
constexpr std::size_t kMostNewRows = 2500;
constexpr std::size_t kMostTightening = 256;
/// Certifying holds each node's edges, its candidates, and a row of bounds.
constexpr std::size_t kCertifyingBytesPerNode = 6000;

void void_calibration(Writer& writer) {
  writer.publish([](State& state) { state.contents.void_calibration(); });
}

double share_of(std::size_t part, std::size_t whole) {
  return static_cast<double>(part) / static_cast<double>(std::max<std::size_t>(whole, 1));
}

/// How much of the work must be done by now, when its measure stands at `level` and that share of
/// the nodes has just `changed`.
template <class Work>
double pay(Pending<Work>& pending, const Schedule& schedule, double level, double changed) {
  // Work that began late, as after a load, has less time.
  const double left = std::max(schedule.overdue - level, 0.0);
  pending.share += std::max(changed / schedule.spread,
                            changed > 0 ? (1 - pending.share) * changed / (changed + left) : 0);
  return left > 0 ? pending.share : 1;
}

void advance_repair(Writer& writer, double until, const Job& job) {
  Pending<Repair>& repair = writer.update_state().repair;
  try {
    if (!repair.work) repair.work = writer.new_repair();
    if (repair.work->advance(until, job)) repair = {};
  } catch (const Cancelled&) {
    throw;
  } catch (const std::exception&) {
    void_calibration(writer);  // Edges may lack their reverses now.
    throw;
  }
}

/// Takes out every tombstone.
void mend_holes(Writer& writer, const Job& job) {
  const Graph& graph = writer.graph();
  if (graph.linked_count() == graph.live_count()) return;
  if (graph.live_count() <= graph.linked_count() / 2) {
    {
      writer.update_state() = {};
      Contents built = rebuild(writer.state(), {}, {}, {}, job);
      writer.replace(built);
    }
    return settle(writer);
  }
  writer.update_state().repair = {};  // What it has mended, a new one passes quickly.
  advance_repair(writer, 1, job);
}

void start_tuning(Writer& writer, std::span<const float> queries, const Job& job) {
  const Graph& graph = writer.graph();
  const std::vector<Node> sample =
      calibration_sample(graph.adjacency().live_nodes(), graph.settings().seed);
  const std::vector<Node> hard = writer.contents().nodes_of(writer.new_rows().hard);
  writer.update_state().tuning = {};
  writer.update_state().erased_while_tuning = false;
  writer.update_state().tuning.work = std::make_unique<Tuning>(
      writer.contents(), CalibrationSample{queries, sample, hard}, writer.state().spill(), job);
}

void advance_tuning(Writer& writer, double until, const Job& job) {
  Pending<Tuning>& tuning = writer.update_state().tuning;
  if (!tuning.work->advance(until, job)) return;
  writer.publish([&](State& state) {
    tuning.work->apply(state.contents);
    state.auditor.forget();
    state.note_change();
    for (Clusters::Cluster& cluster : state.contents.clusters.all)
      cluster.has_remnant |= writer.update_state().erased_while_tuning;
  });
  tuning = {};
  settle(writer);
}

/// Entry points for the graph as it is now, and the start of its calibration.
void start_upkeep_tuning(Writer& writer, const Job& job) {
  // A certified graph is connected, and must keep every edge.
  if (!writer.graph().certificate().holds()) {
    Linker linker = writer.linker();
    linker.renew_entries();
    linker.connect(job);
  }
  start_tuning(writer, writer.state().user_queries.span(), job);
}

void tune(Writer& writer, const Job& job) {
  start_upkeep_tuning(writer, job);
  advance_tuning(writer, 1, job);
}

/// Makes the calibration strict enough for those rows by themselves. That takes a few hundred
/// searches, where a tuning takes thousands and new clusters.
void tighten(Writer& writer, std::span<const Node> hard, const Job& job) {
  Steps steps(stage::kCalibrating);
  const CalibrationSample sample{.user_queries = {},
                                 .nodes = hard.first(std::min(hard.size(), kMostTightening)),
                                 .base = &writer.contents().calibration};
  Calibrator calibrator(writer.state().corpus(), sample, job.memory(), steps, [](const Job&) {});
  steps.advance(1, job);
  Calibration stricter = calibrator.result();
  writer.publish([&](State& state) {
    std::swap(state.contents.calibration, stricter);
    state.auditor.forget();
  });
  writer.update_state().tuning = {};  // It knows nothing of them.
}

/// Calibrates again at once where new rows are harder to search for than the calibration says. With
/// a user's sample, it is those queries that the new rows may have made harder.
void try_new_rows(Writer& writer, const Job& job) {
  const State& state = writer.state();
  const Graph& graph = writer.graph();
  NewRows& rows = writer.new_rows();
  if (rows.untried.size() <
      std::clamp(graph.live_count() / kNewRowShare, kFewestNewRows, kMostNewRows))
    return;
  std::vector<Node> nodes;
  for (const Id id : rows.untried) {
    if (const auto node = state.nodes_by_id().find(id)) nodes.push_back(*node);
  }
  const bool is_stored = state.user_queries.size() == 0;
  Random random(graph.settings().seed + graph.size(), Stream::sample);
  nodes = random.shuffle(std::move(nodes));
  const std::vector<SampleQuery> queries =
      is_stored ? stored_queries(nodes)
                : random.shuffle(given_queries(graph.space(), state.user_queries.span()));
  job.begin({stage::kCalibrating.name, 0}, 0);
  if (falls_short(state.corpus(), state.calibration(), queries, job)) {
    if (is_stored) rows.hard = rows.untried;
    try {
      is_stored && !state.calibration().hardness.empty() ? tighten(writer, nodes, job)
                                                         : tune(writer, job);
    } catch (...) {
      void_calibration(writer);  // The next change finishes it.
      throw;
    }
  }
  rows.untried.clear();
}

bool has_drifted(const Graph& graph) {
  const Buffer<float> points =
      graph.vectors().embed_all(Random(graph.settings().seed, Stream::sample)
                                    .sample(graph.adjacency().live_nodes(), kDriftSample));
  std::vector<float> mean(graph.space().padded_dim());
  for (std::size_t i = 0; i < points.size(); ++i) mean[i % mean.size()] += points[i] / kDriftSample;
  const double moved = kernels().dot(mean.data(), mean.data(), mean.size());
  const double spread =
      kernels().dot(points.data(), points.data(), points.size()) / kDriftSample - moved;
  return moved > kMostDrift * kMostDrift * spread;
}

bool needs_new_layout(Writer& writer) {
  const Graph& graph = writer.graph();
  if (graph.live_count() < 2 * std::max<std::size_t>(writer.contents().fitted_nodes, 8) ||
      graph.certificate().holds() || graph.bytes() > kMostBytesRelaid) {
    return false;
  }
  if (graph.live_count() <= kMostNodesAlwaysRelaid || has_drifted(graph)) return true;
  writer.publish([&](State& state) { state.contents.fitted_nodes = graph.live_count(); });
  return false;
}

void repair_if_due(Writer& writer, std::size_t changed, const Job& job) {
  const Graph& graph = writer.graph();
  Pending<Repair>& repair = writer.update_state().repair;
  const auto level = [&] {
    return share_of(graph.linked_count() - graph.live_count(), graph.linked_count());
  };
  const double paid = share_of(changed, graph.linked_count());
  // After a large removal, a repair that is under way would leave too many.
  if (level() > kRepairs.overdue && (!repair.work || paid > kRepairs.spread))
    return mend_holes(writer, job);
  if (repair.work || level() >= kRepairs.due)
    advance_repair(writer, pay(repair, kRepairs, level(), paid), job);
}

void tune_if_due(Writer& writer, std::size_t changed, const Job& job) {
  const Contents& contents = writer.contents();
  Pending<Tuning>& tuning = writer.update_state().tuning;
  const auto share = [&](std::size_t nodes) { return share_of(nodes, contents.calibrated_nodes); };
  // Its trials so far were of an index that is too unlike this one.
  if (tuning.work && share(contents.changes - tuning.work->changes_before()) > 2 * kTunings.spread)
    tuning = {};
  if (!tuning.work) {
    if (share(contents.changes) < kTunings.due) return;
    start_upkeep_tuning(writer, job);
  }
  advance_tuning(writer, pay(tuning, kTunings, share(contents.changes), share(changed)), job);
}

void enrol_new_nodes(Writer& writer, const Job& job) {
  const Graph& graph = writer.graph();
  const Clusters& clusters = writer.contents().clusters;
  if (clusters.empty() || graph.live_count() - clusters.covered_count <
                              std::max(kFewestEnrolled, graph.size() / kEnrolledShare)) {
    return;
  }
  enrol(
      graph, clusters, clusters.uncovered(graph.live(), graph.size()),
      [&](Enrolment& more) {
        writer.publish([&](State& state) {
          more.apply(state.contents.clusters);
          state.note_change();
        });
      },
      job);
}

void do_what_is_due(Writer& writer, const Job& job) {
  const std::size_t changed = std::exchange(writer.update_state().changed, 0);
  if (needs_new_layout(writer)) return compact(writer, job);
  repair_if_due(writer, changed, job);
  tune_if_due(writer, changed, job);
  enrol_new_nodes(writer, job);
}

void retire_remnant_anchors(Writer& writer, const Job& job) {
  const Graph& graph = writer.graph();
  const AnchorSet marked = writer.contents().remnants.anchors;
  PreparedQuery scratch;
  graph.live().for_each(graph.size(), [&](Node node) {
    if (!graph.points().is_coded_from(node, marked)) return;
    job.count();
    writer.publish([&](State& state) { state.contents.graph.recode(node, marked, scratch); });
  });
  writer.publish([&](State& state) {
    state.contents.graph.retire_anchors(marked);
    state.contents.remnants.anchors.reset();
  });
}

/// The rows of a few such means go to the others. Many would change what the calibration counts on.
void replace_remnants(Writer& writer, const Job& job) {
  constexpr std::size_t kFewAmong = 8;
  const Contents& contents = writer.contents();
  const std::size_t anchors = contents.remnants.anchors.count();
  if (contents.remnants.centre ||
      anchors > contents.graph.codebook().anchors.capacity() / kFewAmong)
    return compact(writer, job);
  if (anchors > 0) retire_remnant_anchors(writer, job);
  const std::size_t clusters = contents.clusters.remnants();
  if (clusters > contents.clusters.size() / kFewAmong) {
    // A tuning keeps the clusters of an index that has no changes.
    writer.publish([](State& state) { ++state.contents.changes; });
    tune(writer, job);
  } else if (clusters > 0) {
    writer.publish([](State& state) {
      state.contents.clusters.dissolve_remnants();
      state.note_change();
    });
    enrol_new_nodes(writer, job);
  }
}

/// Upkeep that has thrown cannot go on.
template <class Work>
void or_forget(Writer& writer, Work work) try {
  work();
} catch (...) {
  writer.update_state() = {};
  throw;
}

}  // namespace

void compact(Writer& writer, const Job& job) {
  if (writer.graph().certificate().holds()) return;  // `certify` left no unused node.
  or_forget(writer, [&] {
    mend_holes(writer, job);
    refit(writer, {}, job);
    writer.publish(
        [](State& state) { state.contents.fitted_nodes = state.contents.graph.live_count(); });
    tune(writer, job);
  });
}

void erase_removed(Writer& writer, const Job& whole) {
  const Graph& graph = writer.graph();
  const std::size_t tombstones = graph.linked_count() - graph.live_count();
  const Contents& contents = writer.contents();
  if (tombstones == 0 && !contents.remnants.any() && contents.clusters.remnants() == 0) return;
  const Job job = make_writable(writer, whole);
  or_forget(writer, [&] {
    if (writer.update_state().repair.work ||
        share_of(tombstones, graph.linked_count()) >= kRepairs.due) {
      mend_holes(writer, job);
    } else if (tombstones > 0) {
      writer.update_state().repair.work = writer.new_repair(Repair::Reach::nearby);
      advance_repair(writer, 1, job);
    }
    replace_remnants(writer, job);
  });
}

void certify(Writer& writer, double delta, const Job& job) {
  if (const std::size_t needed = writer.graph().size() * kCertifyingBytesPerNode;
      needed > job.memory() && writer.state().budget->bytes != kUnlimited) {
    throw InvalidArgument("certify needs a memory budget that is " +
                          format_bytes(needed - job.memory()) + " larger");
  }
  if (writer.graph().size() > writer.graph().live_count() || writer.contents().remnants.any())
    compact(writer, job);
  Certificate certificate = certify(writer.graph(), delta, job);
  writer.publish([&](State& state) {
    state.contents.graph.set_certificate(std::move(certificate));
    state.contents.void_calibration();
  });
  writer.update_state() = {};
  keep_up(writer, {}, job);
}

void recalibrate(Writer& writer, Buffer<float> queries, const Job& job) {
  or_forget(writer, [&] {
    start_tuning(writer, queries.span(), job);
    advance_tuning(writer, 1, job);
  });
  writer.publish([&](State& state) { std::swap(state.user_queries, queries); });
  writer.state().auditor.reset_counts();
}

void keep_up(Writer& writer, std::span<const Id> added, const Job& job) {
  try {
    std::vector<Id>& untried = writer.new_rows().untried;
    untried.insert(untried.end(), added.begin(), added.end());
    if (untried.size() > kMostNewRows) {
      untried = Random(writer.graph().settings().seed, Stream::sample)
                    .sample(std::move(untried), kMostNewRows);
    }
    do_what_is_due(writer, job);
    try_new_rows(writer, job);
    job.finish();
  } catch (const Cancelled&) {
    writer.update_state() = {};
  } catch (const std::bad_alloc&) {
    writer.update_state() = {};
  } catch (const IoError&) {
    writer.update_state() = {};
  }
}

}  // namespace deltaemg
