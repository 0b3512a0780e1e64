// Arranges a graph for the kernel: nodes sorted by colour into blocks of lanes, and blocks into chunks.
// No two nodes of a colour are neighbours, so a colour's chunks can be updated in any order, or at once.
#pragma once

#include <cstdint>
#include <vector>

#include "core/buffer.hpp"

namespace lhmrpf {

struct Layout {
  // `edges` holds each edge once, as two nodes. Neighbours are stored as position * stride.
  Layout(size_t nodes, const int32_t* edges, size_t edge_count, size_t lanes, size_t stride);

  size_t blocks() const { return first_slot.size() - 1; }
  size_t positions() const { return blocks() * lanes; }
  // Where a row of the node at position `at` lies in an array laid out as [block][rows][lane].
  size_t index(size_t at, size_t rows, size_t row) const {
    return ((at >> lane_bits) * rows + row) * lanes + (at & (lanes - 1));
  }
  // visit(node, position), in the order of the positions, which is the cheaper one to walk.
  template <class F>
  void each_node(F visit) const {
    for (size_t at = 0; at < node_at.size(); ++at) {
      if (node_at[at] != kNone) visit(size_t{node_at[at]}, at);
    }
  }
  // The same, for a visit that needs the node's row of a large array (nodes, width), which is fetched ahead.
  template <class F>
  void each_node(const double* rows, size_t width, F visit) const {
    constexpr size_t kAhead = 8;
    each_node([&](size_t node, size_t at) {
      if (at + kAhead < node_at.size() && node_at[at + kAhead] != kNone) {
        const double* row = rows + node_at[at + kAhead] * width;
        for (size_t k = 0; k < width; k += kCacheLine / sizeof(double)) __builtin_prefetch(row + k);
        __builtin_prefetch(row + width - 1);
      }
      visit(node, at);
    });
  }

  static constexpr uint32_t kNone = UINT32_MAX;
  size_t nodes, lanes, stride, lane_bits = 0, components = 0;
  std::vector<uint32_t> node_at;         // of each position; kNone in a spare lane
  std::vector<uint32_t> degree;          // of each node
  std::vector<uint32_t> component_size;  // of each node's component
  std::vector<size_t> first_slot;        // of each block, and one more
  Buffer<uint32_t> neighbours;           // [slot][lane]; a spare slot points just past the last position
  std::vector<size_t> first_block;       // of each chunk, and one more
  std::vector<size_t> first_chunk;       // of each colour, and one more
};

}  // namespace lhmrpf
