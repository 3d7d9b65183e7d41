#include "where/selection.hpp"

#include <algorithm>
#include <bit>
#include <cassert>
#include <utility>

#include "base/limits.hpp"
#include "base/random.hpp"
#include "kernels/kernels.hpp"

namespace deltaemg {
namespace {

/// Up to one node in so many, a list is quicker to make and to scan than a bit for each.
constexpr std::size_t kListedShare = 256;
/// A share is estimated from random nodes, until so many have passed: to within about a fifth.
constexpr std::size_t kTellingPasses = 32;
/// With under one node in so many, a search would put the test to too many.
constexpr std::size_t kTestedShare = 64;

}  // namespace

void Selection::retest(Node node, const Matcher& test) {
  bits_.reset(node);
  if (!rows_.live.test(node)) return;
  const std::span<const NodeId> others = rows_.ids.others_of(node);
  const auto test_id = [&](Id id) {
    const bool passes = test.holds(id);
    if (passes) bits_.set(node);
    if (passes && !others.empty()) {
      copies_.assign(id, 0);
    } else {
      copies_.erase(id);
    }
  };
  test_id(rows_.ids.smallest[node]);
  for (const NodeId& other : others) test_id(other.id);
}

void Selection::count_bits() {
  static_assert(64 % kTileRows == 0 && kTileRows < 64);
  for (std::uint64_t word : bits_.words().span()) {
    if (word != 0) count += std::popcount(word);
    for (; word != 0; word >>= kTileRows) tiles += word << (64 - kTileRows) != 0 ? 1 : 0;
  }
}

Selection::Shared Selection::of(Matcher test, const RowsView& rows) {
  const auto made = std::make_shared<Selection>(rows);
  const std::size_t size = rows.nodes_by_id.size();
  const std::size_t passing = test.plan(size);
  const auto list = [&](auto take) {
    test.list([&](Id id) {
      const auto node = rows.nodes_by_id.find(id);
      if (!node) return;
      take(*node);
      if (!rows.ids.others_of(*node).empty()) made->copies_.assign(id, 0);
    });
  };
  if (passing <= rows.nodes / kListedShare) {
    std::vector<Node>& nodes = made->listed_;
    list([&](Node node) { nodes.push_back(node); });
    std::ranges::sort(nodes);
    nodes.erase(std::unique(nodes.begin(), nodes.end()), nodes.end());
    made->count = made->tiles = nodes.size();
    return made;
  }

  Matcher opposite = test.negated();
  const std::size_t failing = passing <= size / 2 ? Matcher::kUnlisted : opposite.plan(size);
  Bitmap& bits = made->bits_ = Bitmap(rows.nodes);
  if (std::min(passing, failing) > 2 * size) {
    rows.live.for_each(rows.nodes, [&](Node node) { made->retest(node, test); });
  } else if (passing <= failing) {
    list([&](Node node) { bits.set(node); });
  } else {
    bits = rows.live.copy(rows.nodes);
    opposite.list([&](Id id) {
      if (const auto node = rows.nodes_by_id.find(id)) bits.reset(*node);
    });
    const std::vector<NodeId>& others = rows.ids.others;
    for (std::size_t i = 0; i < others.size(); ++i) {
      if (i == 0 || others[i].node != others[i - 1].node)
        made->retest(static_cast<Node>(others[i].node), test);
    }
  }
  made->count_bits();
  return made;
}

Selection::Shared Selection::estimated(Matcher test, const RowsView& rows, std::size_t fewest) {
  const std::size_t size = rows.nodes_by_id.size();
  const std::size_t passing = test.plan(size);
  const std::size_t failing = passing <= size / 2 ? size : test.negated().plan(size);
  const std::size_t looked_at = std::min({passing, failing, size});
  fewest = std::max(fewest, rows.nodes / kTestedShare);
  if (looked_at <= row_thresholds.listed || passing < fewest) return of(std::move(test), rows);

  const auto made = std::make_shared<Selection>(rows);
  made->test_ = std::move(test);
  made->unlisted_ = looked_at;
  made->tiles = divide_up(rows.nodes, kTileRows);
  if (made->test_->lists_only_what_passes() && rows.ids.others.size() <= passing / 8) {
    made->count = passing;
  } else {
    std::size_t tried = 0;
    std::size_t passed = 0;
    for (; passed < kTellingPasses && tried < kTellingPasses * kTestedShare; ++tried) {
      const auto node = static_cast<Node>(mix(tried + 1) % rows.nodes);
      passed += rows.live.test(node) && made->contains(node) ? 1 : 0;
    }
    made->count = rows.nodes * passed / tried;
  }
  // However few fail, it must not pass for no filter at all.
  made->count = std::min(made->count, size - rows.ids.others.size() - 1);
  return made->count < fewest ? made->worked_out() : made;
}

Selection::Shared Selection::mended(const Selection& old, const Matcher& test, const RowsView& rows,
                                    std::span<const Node> nodes) {
  const auto made = std::make_shared<Selection>(rows);
  made->bits_ = old.bits_.copy(rows.nodes);
  made->copies_ = old.copies_;
  for (const Node node : nodes) made->retest(node, test);
  made->count_bits();
  return made;
}

Selection::Shared Selection::without(Shared whole, const Hidden& hidden, const RowsView& rows) {
  const auto made = std::make_shared<Selection>(rows);
  if (whole && whole->test_) {
    const auto stays = [ids = hidden.ids](Id id) { return !ids.find(id); };
    made->test_ = Matcher::all({*whole->test_, Matcher::each(stays)});
    made->unlisted_ = whole->unlisted_;
    made->count = whole->count;
    made->tiles = whole->tiles;
    return made;
  }
  made->whole_ = whole;
  made->hidden_ = hidden.ids;
  const auto has_allowed_copy = [&](Node node) {
    const auto allows = [&](Id id) { return made->allows(id); };
    return allows(rows.ids.smallest[node]) ||
           std::ranges::any_of(rows.ids.others_of(node), allows, &NodeId::id);
  };
  if (whole && whole->bits() == nullptr) {
    for (const Node node : whole->listed_) {
      if (rows.ids.others_of(node).empty() ? hidden.others.test(node) : has_allowed_copy(node))
        made->listed_.push_back(node);
    }
    made->count = made->tiles = made->listed_.size();
    return made;
  }
  Buffer<std::uint64_t> words = hidden.others.words().copy();
  for (std::size_t at = 0; whole && at < words.size(); ++at) words[at] &= whole->bits_.words()[at];
  made->bits_ = Bitmap(std::move(words));
  for (const Node node : hidden.shared) {
    if (!has_allowed_copy(node)) made->bits_.reset(node);
  }
  made->count_bits();
  return made;
}

bool Selection::can_be_mended(std::size_t copies) const {
  // Ids that were removed linger among its copies, until a fresh start drops them.
  return bits() != nullptr && copies_.size() <= 4 * copies + row_thresholds.listed;
}

const Selection::Shared& Selection::worked_out() const {
  assert(test_);
  return exact_.get([&] { return of(*test_, rows_); });
}

bool Selection::contains(Node node) const {
  if (bits() != nullptr) return bits_.test(node);
  if (!test_) return std::ranges::binary_search(listed_, node);
  const auto holds = [&](Id id) { return test_->holds(id); };
  return holds(rows_.ids.smallest[node]) ||
         std::ranges::any_of(rows_.ids.others_of(node), holds, &NodeId::id);
}

template <class Visit>
void Selection::for_each_id(Visit visit) const {
  assert(!test_);
  const auto visit_ids = [&](Node node) {
    const std::span<const NodeId> others = rows_.ids.others_of(node);
    const Id smallest = rows_.ids.smallest[node];
    if (others.empty() || allows(smallest)) visit(smallest);
    for (const NodeId& other : others) {
      if (allows(other.id)) visit(other.id);
    }
  };
  std::ranges::for_each(listed_, visit_ids);
  if (bits() != nullptr) bits_.for_each(rows_.nodes, visit_ids);
}

std::vector<Id> Selection::ids() const {
  std::vector<Id> ids;
  for_each_id([&](Id id) { ids.push_back(id); });
  std::ranges::sort(ids);
  return ids;
}

std::size_t Selection::count_ids() const {
  std::size_t ids = 0;
  for_each_id([&](Id) { ++ids; });
  return ids;
}

std::size_t Selection::bytes() const {
  return bits_.words().bytes() + listed_.capacity() * sizeof(Node) + copies_.bytes();
}

}  // namespace deltaemg
