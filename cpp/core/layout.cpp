#include "core/layout.hpp"

#include <algorithm>
#include <numeric>
#include <stdexcept>
#include <string>

namespace lhmrpf {
namespace {

constexpr size_t kChunkNodes = 256;
constexpr uint32_t kNone = Layout::kNone;

struct Adjacency {
  std::vector<size_t> first;
  std::vector<uint32_t> nodes;

  Adjacency(size_t count, const int32_t* edges, size_t edge_count) : first(count + 1), nodes(2 * edge_count) {
    for (size_t end = 0; end < 2 * edge_count; ++end) {
      if (edges[end] < 0 || static_cast<size_t>(edges[end]) >= count || edges[end] == edges[end ^ 1]) {
        throw std::invalid_argument("Node " + std::to_string(edges[end]) + " is out of range or joined to itself.");
      }
      ++first[edges[end]];
    }
    std::partial_sum(first.begin(), first.end(), first.begin());
    for (size_t end = 2 * edge_count; end-- > 0;) nodes[--first[edges[end]]] = edges[end ^ 1];
  }

  template <class F>
  void each_neighbour(size_t node, F visit) const {
    for (size_t k = first[node]; k < first[node + 1]; ++k) visit(nodes[k]);
  }
};

// Breadth-first order keeps neighbours close in memory, and lets a greedy colouring of a lattice use two colours.
std::vector<uint32_t> breadth_first(const Adjacency& graph, Layout& layout) {
  std::vector<uint32_t> order;
  std::vector<bool> seen(layout.nodes);
  const auto reach = [&](uint32_t node) {
    if (!seen[node]) order.push_back(node);
    seen[node] = true;
  };
  for (uint32_t root = 0; root < layout.nodes; ++root) {
    if (seen[root]) continue;
    const size_t first = order.size();
    reach(root);
    for (size_t k = first; k < order.size(); ++k) graph.each_neighbour(order[k], reach);
    for (size_t k = first; k < order.size(); ++k) layout.component_size[order[k]] = order.size() - first;
    ++layout.components;
  }
  return order;
}

std::vector<std::vector<uint32_t>> colour_greedily(const Adjacency& graph, const std::vector<uint32_t>& order) {
  std::vector<std::vector<uint32_t>> classes;
  std::vector<uint32_t> colour(order.size(), kNone), blocked_for;
  for (const uint32_t node : order) {
    graph.each_neighbour(node, [&](uint32_t other) {
      if (colour[other] != kNone) blocked_for[colour[other]] = node;
    });
    uint32_t free = 0;
    while (free < classes.size() && blocked_for[free] == node) ++free;
    if (free == classes.size()) {
      classes.emplace_back();
      blocked_for.push_back(kNone);
    }
    classes[colour[node] = free].push_back(node);
  }
  return classes;
}

}  // namespace

Layout::Layout(size_t node_count, const int32_t* edges, size_t edge_count, size_t lane_count, size_t record_stride)
    : nodes(node_count),
      lanes(lane_count),
      stride(record_stride),
      degree(nodes),
      component_size(nodes),
      first_slot{0},
      first_block{0},
      first_chunk{0} {
  while (size_t{1} << lane_bits < lanes) ++lane_bits;
  const Adjacency graph(nodes, edges, edge_count);
  std::vector<uint32_t> position(nodes);
  for (const auto& members : colour_greedily(graph, breadth_first(graph, *this))) {
    for (size_t first = 0; first < members.size(); first += lanes) {
      const size_t end = std::min(first + lanes, members.size());
      size_t slots = 0;
      for (size_t k = first; k < end; ++k) {
        const uint32_t node = members[k];
        position[node] = node_at.size();
        node_at.push_back(node);
        degree[node] = graph.first[node + 1] - graph.first[node];
        slots = std::max<size_t>(slots, degree[node]);
      }
      first_slot.push_back(first_slot.back() + slots);
      node_at.resize(positions(), kNone);
      if (end % kChunkNodes == 0 || end == members.size()) first_block.push_back(blocks());
    }
    first_chunk.push_back(first_block.size() - 1);
  }
  if (positions() * stride >= kNone) throw std::invalid_argument("The graph is too large. Fit it in several regions.");

  neighbours.assign(first_slot.back() * lanes, positions() * stride);
  each_node([&](size_t node, size_t at) {
    uint32_t* slot = neighbours.data() + first_slot[at >> lane_bits] * lanes;
    size_t offset = at & (lanes - 1);
    graph.each_neighbour(node, [&](uint32_t other) {
      slot[offset] = position[other] * stride;
      offset += lanes;
    });
  });
}

}  // namespace lhmrpf
