// A chain's effects and partitions, in the kernel's layout.
#pragma once

#include "core/field.hpp"

namespace lhmrpf {

class State {
 public:
  // labels and effects: (nodes, levels). Each level starts with the effect given for the lowest level of its block.
  State(const Field& field, const int8_t* labels, const double* effects);

  // Labels number the blocks in order of first appearance.
  void read(int8_t* labels, double* effects) const;

  // R, in stored units, added up afresh in double precision.
  double roughness() const;

  // The number of pairs joined at one end of an edge and apart at the other, over all edges; and of joined pairs.
  struct PairCounts {
    double joined, disagreements;
  };
  PairCounts count_pairs() const;

  Reals records;
  Buffer<int32_t> leaders;

 private:
  int leader(size_t position, int level) const;
  template <class F>
  void each_edge(F visit) const;

  const Field& field_;
};

}  // namespace lhmrpf
