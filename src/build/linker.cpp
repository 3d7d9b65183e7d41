#include "build/linker.hpp"

#include <algorithm>
#include <cassert>
#include <iterator>
#include <utility>

#include "base/platform.hpp"

namespace deltaemg {
namespace {

/// The edges of eight such calls of the finder wait in memory, for each thread.
constexpr std::size_t kMostFoundAtOnce = 8192;
/// Nodes that are planned together. Large batches keep every thread busy, and small ones keep the
/// searches' wait and the planned codes small.
constexpr std::size_t kBuildBatch = 4096;
constexpr std::size_t kUpdateBatch = 256;
/// About what the reverse edges take while they are sorted.
constexpr std::size_t kReverseBytesPerSlot = 8;
/// So much holds the candidates of a few clusters. Those of further ones are mostly other nodes.
constexpr std::size_t kMostStepBytes = std::size_t{128} << 20;
/// So many nodes show how many edges the finder has missed. With less than one for each, a
/// pass over all does not pay.
constexpr std::size_t kPilotDescents = 256;

/// It empties the parts as it goes.
template <class T>
std::vector<T> joined(std::vector<std::vector<T>>& parts) {
  std::vector<T> all;
  for (std::vector<T>& part : parts) {
    all.insert(all.end(), part.begin(), part.end());
    part = std::vector<T>();
  }
  return all;
}

/// What a step of a build in a file may take. Its lists of nodes and edges have the last quarter.
std::size_t step_bytes(const Job& job) { return std::min(job.memory() / 4 * 3, kMostStepBytes); }

/// How many nodes share a search of the clusters. All threads work on that one, since its reads
/// cost as much as its products.
std::size_t searches_in_file(const Graph& graph, std::size_t nearest, const Job& job) {
  const std::size_t dim = graph.rotation().dim();
  // Beside the step's bytes, a budget keeps room for the fewest searches on each thread.
  const std::size_t kept = NeighborFinder::kFewestAtOnce * job.threads() *
                           NeighborFinder::bytes_per_search(dim, near_candidates({}));
  return divide_up(step_bytes(job) + kept, NeighborFinder::bytes_per_search(dim, nearest));
}

}  // namespace

Linker::Linker(Graph& graph, SpanningTree& tree, ReadWriteLock* readers, EdgeQuality quality,
               std::size_t batch_size, const Bitmap* staying)
    : graph_(graph),
      tree_(tree),
      readers_(readers),
      quality_(quality),
      batch_size_(batch_size),
      staying_(staying),
      in_file_(readers == nullptr && !graph.in_memory()) {}

Linker Linker::for_build(Graph& graph, SpanningTree& tree, EdgeQuality quality) {
  return {graph, tree, nullptr, quality, kBuildBatch, nullptr};
}

Linker Linker::for_update(Graph& graph, SpanningTree& tree, ReadWriteLock& readers,
                          const Bitmap* staying) {
  return {graph, tree, &readers, EdgeQuality::full, kUpdateBatch, staying};
}

template <class Change>
void Linker::exclusively(Change change) {
  if (!is_in_service()) return change();
  const WriteLock lock(*readers_);
  change();
}

template <class Needs, class Plan>
void Linker::plan_all(std::size_t count, std::size_t grain, const Job& job, Needs needs,
                      Plan plan) {
  const ChunkedArray& blocks = graph_.blocks();
  if (!in_file_) return job.for_each(count, grain, plan);
  const std::size_t most = step_bytes(job) / blocks.stride();
  for (std::size_t begin = 0, end = 0; begin < count; begin = end) {
    Bitmap needed(blocks.capacity());
    std::size_t held = 0;
    do {
      needs(end++, [&](Node node) {
        held += needed.test(node) ? 0 : 1;
        needed.set(node);
      });
    } while (end < count && held < most);
    blocks.holding(needed, job, [&] {
      job.for_each(end - begin, grain, [&](std::size_t i) { plan(begin + i); });
    });
  }
}

void Linker::apply(std::span<const EdgeUpdate> updates) {
  exclusively([&] {
    for (const EdgeUpdate& update : updates) graph_.apply(update);
  });
}

SpanningTree::SetEdges Linker::edge_setter() {
  return [this](Node node, const EdgeList& list) {
    const EdgeUpdate update = graph_.plan_edges(node, list);
    apply({&update, 1});
  };
}

void Linker::link(std::span<const Node> nodes, const Job& job) {
  std::vector<EdgeUpdate> updates(nodes.size());
  job.for_each(nodes.size(), std::clamp<std::size_t>(nodes.size() / 128, 1, 16),
               [&](std::size_t i) {
                 EdgeList list = choose_edges(graph_, nodes[i], quality_, staying_);
                 tree_.keep_children(graph_, nodes[i], list);
                 updates[i] = graph_.plan_edges(nodes[i], list);
               });
  apply(updates);
}

void Linker::add_edges(std::vector<Edge>& edges, const Job& job) {
  // Sorted by source, in buckets, so that all threads can sort.
  constexpr std::size_t kBuckets = 64;
  std::vector<std::vector<Edge>> buckets(edges.size() < 2048 ? 1 : kBuckets);
  const auto [least, most] = std::minmax_element(edges.begin(), edges.end());
  for (const Edge& edge : edges) {
    const std::size_t width = most->from - least->from + 1;
    buckets[(edge.from - least->from) * buckets.size() / width].push_back(edge);
  }
  edges = {};
  job.silent().for_each(buckets.size(), 1, [&](std::size_t i) {
    std::vector<Edge>& bucket = buckets[i];
    std::sort(bucket.begin(), bucket.end());
    bucket.erase(std::unique(bucket.begin(), bucket.end()), bucket.end());
  });
  std::vector<std::span<const Edge>> groups;
  for (const std::vector<Edge>& bucket : buckets) {
    for (std::size_t begin = 0, end = 0; begin < bucket.size(); begin = end) {
      while (end < bucket.size() && bucket[end].from == bucket[begin].from) ++end;
      groups.push_back(std::span(bucket).subspan(begin, end - begin));
    }
  }

  for (std::size_t first = 0; first < groups.size(); first += 4 * batch_size_) {
    std::vector<EdgeUpdate> updates(std::min(4 * batch_size_, groups.size() - first));
    const auto needs = [&](std::size_t i, auto take) {
      const Node node = groups[first + i].front().from;
      take(node);
      if (!graph_.is_linked(node)) return;
      const std::span<const Node> pruned = graph_.adjacency().pruned_edges(node);
      std::size_t count = pruned.size();
      for (const Edge& edge : groups[first + i]) count += contains(pruned, edge.to) ? 0 : 1;
      if (count <= graph_.settings().degree) return;  // Then none is measured.
      std::ranges::for_each(pruned, take);
      std::ranges::for_each(groups[first + i], take, &Edge::to);
    };
    plan_all(updates.size(), graph_.edge_codes() != nullptr ? 8 : 32, job, needs,
             [&](std::size_t i) {
               thread_local std::vector<Node> targets;
               const Node node = groups[first + i].front().from;
               targets.clear();
               for (const Edge& edge : groups[first + i]) targets.push_back(edge.to);
               EdgeList list = with_added_edges(graph_, node, targets, quality_);
               tree_.keep_children(graph_, node, list);
               updates[i] = graph_.plan_edges(node, list);
             });
    apply(updates);
  }
}

void Linker::add_reverse_edges(std::span<const Node> nodes, Node first, Node last, const Job& job) {
  constexpr std::size_t kGrain = 2048;
  std::vector<std::vector<Edge>> parts(divide_up(nodes.size(), kGrain));
  job.uncounted().for_each(nodes.size(), kGrain, [&](std::size_t i) {
    for (const Node target : graph_.adjacency().pruned_edges(nodes[i])) {
      if (target >= first && target <= last) parts[i / kGrain].push_back({target, nodes[i]});
    }
  });
  std::vector<Edge> edges = joined(parts);
  add_edges(edges, job.uncounted());
}

void Linker::add_all_reverse_edges(std::span<const Node> nodes, const Job& job) {
  const std::size_t bytes = nodes.size() * graph_.settings().degree * kReverseBytesPerSlot;
  const std::size_t slices = std::max<std::size_t>(nodes.size() > kBuildBatch ? 6 : 1,
                                                   in_file_ ? bytes / (job.memory() / 4 + 1) : 0);
  const std::size_t width = divide_up(graph_.size(), slices);
  for (std::size_t slice = 0; slice < slices; ++slice) {
    add_reverse_edges(nodes, static_cast<Node>(slice * width),
                      static_cast<Node>((slice + 1) * width - 1), job);
  }
}

void Linker::link_from_clusters(std::span<const Node> nodes, Node end, const NeighborFinder& finder,
                                const Job& job) {
  const Settings& settings = graph_.settings();
  const std::size_t nearest =
      std::max(near_candidates(settings), settings.from_clusters ? 0 : settings.candidates);
  const std::size_t grain =
      in_file_ ? searches_in_file(graph_, nearest, job)
               : NeighborFinder::nodes_at_once(nodes.size(), kMostFoundAtOnce, job);
  const std::size_t at_once = in_file_ ? grain : 8 * job.threads() * grain;
  const bool descends = may_descend();
  std::vector<NeighborFinder::Reach> reaches(descends ? graph_.size() : 0);
  for (std::size_t done = 0; done < nodes.size(); done += at_once) {
    const auto batch = nodes.subspan(done, std::min(at_once, nodes.size() - done));
    std::vector<EdgeUpdate> updates(batch.size());
    std::vector<std::vector<Node>> found(batch.size());
    job.for_ranges(batch.size(), grain, [&](std::size_t first, std::size_t last) {
      const auto some = batch.subspan(first, last - first);
      std::vector<NeighborFinder::Summary> summaries(descends ? some.size() : 0);
      std::ranges::move(finder.find(some, nearest, in_file_ ? job : Job(1), summaries),
                        &found[first]);
      for (std::size_t i = 0; i < summaries.size(); ++i) reaches[some[i]] = summaries[i].reach;
    });
    if (in_file_) release_free_memory();  // The blocks take the searches' place.
    for (std::size_t i = 0; i < batch.size() && graph_.is_linked(batch[i]); ++i)
      std::ranges::copy(graph_.adjacency().pruned_edges(batch[i]), std::back_inserter(found[i]));
    const auto needs = [&](std::size_t i, auto take) {
      take(batch[i]);
      std::ranges::for_each(found[i], take);
    };
    plan_all(batch.size(), 64, job, needs, [&](std::size_t i) {
      std::vector<Node> candidates = std::move(found[i]);
      std::erase_if(candidates, [&](Node node) { return node >= end; });
      updates[i] =
          graph_.plan_edges(batch[i], choose_edges_among(graph_, batch[i], candidates, nearest));
    });
    apply(updates);
  }
  add_all_reverse_edges(nodes, job);
  const auto slots_of = [this](Node node) { return graph_.slots(node); };
  if (descends) add_missed_edges(nodes, {graph_, slots_of, &finder, reaches}, job);
}

void Linker::add_missed_edges(std::span<const Node> nodes, const Descent::Ground& ground,
                              const Job& job) {
  const auto search = [&](std::size_t step, const Job& part) {
    constexpr std::size_t kGrain = 256;
    const std::size_t count = divide_up(nodes.size(), step);
    std::vector<std::vector<Edge>> parts(divide_up(count, kGrain));
    part.for_each(count, kGrain, [&](std::size_t i) {
      const Node node = nodes[i * step];
      for (const Node target : missed_edges(ground, node))
        parts[i / kGrain].insert(parts[i / kGrain].end(), {{node, target}, {target, node}});
    });
    return joined(parts);
  };
  const std::size_t step = nodes.size() / kPilotDescents + 1;
  if (search(step, job.uncounted()).size() / 2 * step < nodes.size()) return;
  std::vector<Edge> edges = search(1, job);
  add_edges(edges, job.uncounted());
}

void Linker::insert(std::span<const Node> nodes, const Job& job) {
  if (!graph_.has_edges()) {
    return exclusively([&] {
      for (const Node node : nodes) graph_.apply({node});
    });
  }
  tree_.make_room(graph_);
  for (std::size_t done = 0; done < nodes.size();) {
    // The nodes of a batch cannot see one another, so it stays small beside those before it.
    // A later addition may be a cluster of its own, so only its own nodes count.
    const std::size_t before = is_in_service() ? done : graph_.linked_count();
    const std::size_t count = std::clamp<std::size_t>(before / 16, 1, batch_size_);
    const auto batch = nodes.subspan(done, std::min(count, nodes.size() - done));
    link(batch, job);
    add_reverse_edges(batch, 0, kNoNode, job);
    if (tree_.is_known()) {
      for (const Node node : batch) tree_.attach(graph_, node, edge_setter());
    }
    done += batch.size();
  }
}

void Linker::refine(std::span<const Node> nodes, const Job& job) {
  tree_.forget();
  for (std::size_t done = 0; done < nodes.size(); done += batch_size_) {
    const auto batch = nodes.subspan(done, std::min(batch_size_, nodes.size() - done));
    link(batch, job);
  }
  add_all_reverse_edges(nodes, job);
}

void Linker::add_shortcuts(std::span<const Node> nodes, const Job& job) {
  constexpr std::size_t kAtOnce = 1024;
  if (!graph_.has_edges()) return;
  for (std::size_t done = 0; done < nodes.size(); done += kAtOnce) {
    const auto batch = nodes.subspan(done, std::min(kAtOnce, nodes.size() - done));
    std::vector<Node> ends(batch.size());
    job.for_each(batch.size(), 16,
                 [&](std::size_t i) { ends[i] = where_search_sticks(graph_, batch[i], staying_); });
    for (std::size_t i = 0; i < batch.size(); ++i) {
      if (ends[i] != kNoNode) tree_.force_edge(graph_, ends[i], batch[i], edge_setter());
    }
  }
}

void Linker::connect(const Job& job) {
  if (!graph_.has_edges()) return;
  if (!is_in_service() || !tree_.is_known()) tree_.connect(graph_, edge_setter(), job);
}

void Linker::renew_entries() {
  EntryPoints entries = choose_entries(graph_, graph_.adjacency().live_nodes());
  const auto root_of = [](const EntryPoints& points) {
    return points.nodes.empty() ? kNoNode : points.root();
  };
  if (root_of(entries) != root_of(graph_.entries())) tree_.forget();
  exclusively([&] { graph_.set_entries(std::move(entries)); });
}

void Linker::mend(Node begin, Node end, const Job& job) {
  if (!graph_.has_edges()) return;
  assert(staying_ != nullptr && tree_.is_known());
  const auto stays = [&](Node node) { return staying_->test(node); };
  for (std::size_t first = begin; first < end; first += batch_size_) {
    job.count(first > begin ? batch_size_ : 0);
    std::vector<EdgeUpdate> updates(std::min(batch_size_, end - first));
    std::vector<std::vector<Edge>> reverses(updates.size());
    // A batch is not cancelled, since no later repair would give its new edges their reverses.
    job.silent().for_each(updates.size(), 16, [&](std::size_t i) {
      const auto node = static_cast<Node>(first + i);
      if (!stays(node) || std::ranges::all_of(graph_.slots(node), stays)) return;
      EdgeList list = mend_edges(graph_, node, *staying_);
      tree_.keep_children(graph_, node, list);
      for (const Node target : std::span(list.nodes).first(list.pruned)) {
        if (!contains(graph_.slots(node), target)) reverses[i].push_back({target, node});
      }
      updates[i] = graph_.plan_edges(node, list);
    });
    std::erase_if(updates, [](const EdgeUpdate& update) { return update.node == kNoNode; });
    apply(updates);
    std::vector<Edge> edges = joined(reverses);
    add_edges(edges, job.silent());
  }
}

std::vector<Node> Linker::unlink_the_rest() {
  std::vector<Node> nodes;
  for (Node node = 0; node < graph_.size(); ++node) {
    if (graph_.is_linked(node) && !staying_->test(node)) nodes.push_back(node);
  }
  exclusively([&] {
    for (const Node node : nodes) graph_.unlink(node);
  });
  return nodes;
}

}  // namespace deltaemg
