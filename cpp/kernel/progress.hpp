// What every update carries through a chunk, and how it ends each block.
#pragma once

#include "kernel/block.hpp"
#include "kernel/random.hpp"
#include "kernel/tally.hpp"

namespace lhmrpf::LHMRPF_TARGET {

struct Progress {
  Generator random;
  Vec roughness_change, blocks;
};

// Each updates the blocks from `first` to `end`, or the one at `index`.
void update_few_levels(const Sweep& sweep, size_t first, size_t end, Progress& progress);
void update_many_levels(const Sweep& sweep, size_t first, size_t end, Progress& progress);
void update_stiff_block(const Sweep& sweep, size_t index, Progress& progress);
void update_by_hamming_ball(const Sweep& sweep, size_t first, size_t end, Progress& progress, Vec* scratch);
void update_without_data(const Sweep& sweep, size_t first, size_t end, Progress& progress);

// How much a node's new effects add to R = sum over edges |b[v] - b[u]|^2 + sum over nodes e b' C b.
template <class P>
Vec roughness_change(P p, const Block<P>& block, const Vector<P>& around, const Vector<P>& before,
                     const Vector<P>& after) {
  Vec mean{}, change{};
  each(p, [&](auto i) { mean += after[i] + before[i]; });
  mean *= 1 / static_cast<Real>(p);
  each(p, [&](auto i) {
    const Vec both = after[i] + before[i];
    change += (after[i] - before[i]) *
              (block.constant(kDegree) * both - 2 * around[i] + block.constant(kAnchor) * (both - mean));
  });
  return change;
}

// Stores a block's new draw, and counts it. `around` is the sum of the neighbours' effects.
template <class P>
void finish(const Sweep& sweep, P p, const Block<P>& block, const Vector<P>& around, const Labels<P>& leaders,
            const Vector<P>& effects, const Matrix<P>* apart, Progress& progress) {
  const Vec is_node = block.constant(kIsNode);
  Vec change{}, blocks{};
  if (sweep.follow_roughness) {
    change = roughness_change(p, block, around, block.effects(), effects);
  } else {
    change = effects[0] * effects[0];  // only to show an overflow
  }
  each(p, [&](auto i) { blocks += leaders[i] == splat_int(i) ? is_node : Vec{}; });
  progress.roughness_change += is_node * change;
  progress.blocks += blocks;
  block.write(leaders, effects);
  if (sweep.keep) tally(sweep, p, block.index(), leaders, effects, apart);
}

}  // namespace lhmrpf::LHMRPF_TARGET
