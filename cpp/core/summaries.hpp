// The running totals over a chain's kept draws, and their way back to the caller's order and units.
#pragma once

#include "core/field.hpp"

namespace lhmrpf {

// Arrays to add to, in node order; pairs are in the order (0, 1), (0, 2), ... (1, 2), ...
struct Totals {
  double* separated;  // (nodes, pairs): draws in which the pair was apart
  double* blocks;     // (nodes)
  double* alone;      // (nodes, levels)
  double* larger;     // (nodes, levels): times that the level's effect was larger in size than another's
  double* split;      // (nodes, groupings)
  double* sums;       // (nodes, levels): of effect - centre
  double* squares;    // (nodes, levels): of its square
};

class Summaries {
 public:
  // groups: (groupings, levels), each level's group, or -1 for none.
  Summaries(const Field& field, const std::vector<std::vector<int>>& groups);

  // Lets a sweep add to the totals.
  void attach(Sweep& sweep);
  void clear();
  void add_to(const Totals& totals) const;
  int groupings() const { return groupings_; }

 private:
  const Field& field_;
  int groupings_;
  std::vector<uint8_t> mixes_;
  Buffer<int32_t> tallies_;
  Buffer<double> moments_;
};

}  // namespace lhmrpf
