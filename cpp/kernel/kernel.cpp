// The update of a chunk of nodes. This file is compiled once for each instruction set.
#include "kernel/enumerate.hpp"
#include "kernel/hamming.hpp"
#include "kernel/moves.hpp"
#include "kernel/tally.hpp"

namespace lhmrpf::LHMRPF_TARGET {
namespace {

// How much a node's new effects add to R = sum over edges |b[v] - b[u]|^2 + sum over nodes e b' C b.
template <class P>
Vec roughness_change(P p, const Block<P>& block, const Neighbourhood<P>& around, const Vector<P>& before,
                     const Vector<P>& after) {
  Vec mean{}, change{};
  each(p, [&](auto i) { mean += after[i] + before[i]; });
  mean *= 1 / static_cast<Real>(p);
  each(p, [&](auto i) {
    const Vec both = after[i] + before[i];
    change += (after[i] - before[i]) *
              (block.constant(kDegree) * both - 2 * around.effects[i] + block.constant(kAnchor) * (both - mean));
  });
  return change;
}

template <int N>
Labels<Fixed<N>> draw_partition(const Block<Fixed<N>>&, const Conditional<Fixed<N>>& node, Generator& random) {
  return Enumeration<N>(node).draw(random);
}

Labels<int> draw_partition(const Block<int>& block, const Conditional<int>& node, Generator& random) {
  BlockMoves moves(node, reassign_levels(node, block.leaders(), block.effects(), random));
  moves.copy_neighbour(block, random);
  moves.merge_or_split(random);
  return moves.leaders();
}

// Flattening inlines all that this calls, so that with a fixed number of levels the small arrays become registers.
template <Update kUpdate, class P>
[[gnu::flatten, gnu::noinline]] void update_blocks(const Sweep sweep, P p, Chunk& chunk,
                                                   [[maybe_unused]] Vec* scratch) {
  Generator random = load<Generator>(chunk.generator);
  Vec change{}, blocks{};
  for (size_t index = chunk.first_block; index < chunk.end_block; ++index) {
    const Block<P> block(sweep, p, index);
    const Neighbourhood<P> around = block.neighbourhood();
    const Conditional<P> node = condition(sweep, p, block, around);

    Labels<P> leaders;
    Vector<P> effects{};
    if constexpr (kUpdate == Update::kPriorOnly) {
      leaders = reassign_without_data(node, block.leaders(), random);
    } else if constexpr (kUpdate == Update::kHammingBall) {
      leaders = block.leaders();
      effects = HammingStep<P>(sweep, block, node, leaders, random, scratch).move(leaders, random);
    } else {
      leaders = sweep.hold_partitions ? block.leaders() : draw_partition(block, node, random);
      effects = draw_effects(node, leaders, random.normals(p));
    }

    const Vec is_node = block.constant(kIsNode);
    change += is_node * roughness_change(p, block, around, block.effects(), effects);
    each(p, [&](auto i) { blocks = leaders[i] == splat_int(i) ? blocks + is_node : blocks; });
    block.write(leaders, effects);
    if (sweep.keep) tally(sweep, p, index, leaders, effects);
  }
  store(chunk.generator, random);
  chunk.roughness_change = sum_lanes(change);
  chunk.blocks = sum_lanes(blocks);
}

template <Update kUpdate, int N = 2>
void update_levels(const Sweep& sweep, Chunk& chunk, Vec* scratch) {
  if constexpr (N > kMostEnumerated) {
    update_blocks<kUpdate>(sweep, sweep.levels, chunk, scratch);
  } else if (sweep.levels == N) {
    update_blocks<kUpdate>(sweep, Fixed<N>{}, chunk, scratch);
  } else {
    update_levels<kUpdate, N + 1>(sweep, chunk, scratch);
  }
}

void update(const Sweep& sweep, Chunk& chunk, void* scratch) {
  if (sweep.update == Update::kPriorOnly) {
    update_blocks<Update::kPriorOnly>(sweep, sweep.levels, chunk, nullptr);
  } else if (sweep.update == Update::kHammingBall && !sweep.hold_partitions) {
    update_levels<Update::kHammingBall>(sweep, chunk, static_cast<Vec*>(scratch));
  } else {
    update_levels<Update::kGibbs>(sweep, chunk, nullptr);
  }
}

}  // namespace

#define LHMRPF_QUOTE(name) #name
#define LHMRPF_NAME(name) LHMRPF_QUOTE(name)
extern const Kernel kernel;
const Kernel kernel{LHMRPF_NAME(LHMRPF_TARGET), kLanes, sizeof(Real) == sizeof(double), update};

}  // namespace lhmrpf::LHMRPF_TARGET
