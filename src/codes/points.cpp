#include "codes/points.hpp"

#include <cmath>
#include <vector>

namespace deltaemg {

Points::Points(const Space& space, const ChunkedArray& vectors, const ChunkedArray& codes,
               const Codebook& book, std::uint64_t seed)
    : vectors_(space, (codes_are_vectors(space, book.bits) ? codes : vectors).field(0)),
      codes_(codes.field(0)),
      code_bytes_(book.bits == 0 ? Sq8Codes::row_bytes(space)
                                 : CompactCodes::row_bytes(space, book.bits)) {
  if (book.bits > 0 || space.rotates_sq8) rotation_.emplace(space.padded_dim(), seed);
  if (book.bits == 0) {
    sq8_.emplace(space, codes.field(0));
  } else {
    compact_.emplace(space, book, codes.field(0));
  }
}

void Points::write(Node node, PreparedQuery& vector) {
  vectors_.write(node, vector.given.data());
  if (sq8_ && space().lossless()) return;
  vectors_.embed_given(vector);
  rotate(vector);
  sq8_ ? sq8_->encode(node, vector) : compact_->encode(node, vector);
}

AnchorSet Points::anchors_within(Node node, double reach, PreparedQuery& scratch) const {
  if (!compact_) return {};
  prepare_node(node, scratch);
  return compact_->anchors_within(scratch, reach);
}

void Points::recode(Node node, const AnchorSet& barred, PreparedQuery& scratch) {
  prepare_node(node, scratch);
  if (compact_) compact_->encode(node, scratch, barred);
}

bool Points::is_sound(Node node, PreparedQuery& scratch) const {
  scratch.reserve(space());
  vectors_.embed(node, scratch);
  rotate(scratch);
  Survey alone;
  alone.max_norm =
      std::sqrt(kernels().dot(scratch.given.data(), scratch.given.data(), space().dim));
  return std::isfinite(alone.max_norm) && space().holds(alone) &&
         (alone.max_norm > 0 || !space().by_angle()) &&
         (sq8_ ? sq8_->is_code_of(node, scratch) : compact_->is_code_of(node, scratch));
}

void Points::prepare_query(double norm, PreparedQuery& query) const {
  query.unread = kNoNode;
  query.by_vectors = false;
  query.norm = norm;
  query.placement = space().place_query(norm);
  if (!space().in_range(norm)) {
    query.sq8.error = kInfinity;
    query.sq8.squared_norm = kInfinity;
    return;
  }
  space().embed(query.given.data(), query.placement, query.point.data());
  rotate(query);
  sq8_ ? sq8_->prepare(query) : compact_->prepare(query);
  if (sq8_ && space().by_product()) sq8_->prefer_product(space(), query);
}

void Points::prepare_node(Node node, PreparedQuery& query) const {
  query.reserve(space());
  vectors_.embed(node, query);
  rotate(query);
  query.norm = 0;
  sq8_ ? sq8_->prepare(query) : compact_->prepare(query);
}

void Points::prepare_node_from_code(Node node, PreparedQuery& query) const {
  if (!sq8_) return prepare_node(node, query);
  query.reserve(space());
  query.unread = node;
  sq8_->prepare_from(node, query);
}

void Points::measure_coarse_ones(PreparedQuery& query, std::span<const Node> nodes,
                                 float* out) const {
  if (query.unread != kNoNode) vectors_.embed(query.unread, query);
  thread_local std::vector<Neighbor> coarse;
  coarse.clear();
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    if (out[i] >= 0) continue;
    vectors_.prefetch_row(nodes[i]);
    coarse.push_back({0, nodes[i]});
  }
  vectors_.for_each(coarse, [&](std::size_t i, Node /*upcoming*/) {
    while (*out >= 0) ++out;
    *out++ = static_cast<float>(vectors_.squared_distance(query, coarse[i].node));
  });
}

}  // namespace deltaemg
