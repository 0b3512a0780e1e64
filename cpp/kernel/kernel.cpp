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
Labels<Fixed<N>> draw_partition(const Block<Fixed<N>>&, const Conditional<Fixed<N>>& node, Generator& random,
                                Matrix<Fixed<N>>* apart) {
  Enumeration<N> all(node);
  const auto leaders = all.draw(random);
  if (apart) all.separation(*apart);
  return leaders;
}

Labels<int> draw_partition(const Block<int>& block, const Conditional<int>& node, Generator& random,
                           Matrix<int>* apart) {
  BlockMoves moves(node, reassign_levels(node, block.leaders(), block.effects(), random, apart));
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
  // Each step is a long chain of dependent operations. Taking two blocks through one step before the next lets the
  // processor work on both at once.
  constexpr size_t kBatch = kRoom<P> <= kMostEnumerated ? 2 : 1;
  Neighbourhood<P> around[kBatch];
  Conditional<P> node[kBatch];
  Labels<P> leaders[kBatch];
  Vector<P> effects[kBatch];
  Matrix<P> apart[kBatch];
  const bool averaging = kUpdate == Update::kGibbs && sweep.keep && sweep.averaged && !sweep.hold_partitions;
  for (size_t first = chunk.first_block; first < chunk.end_block; first += kBatch) {
    int steps = 0;
    const auto each_block = [&](auto step) {
      for (size_t k = 0; k < kBatch && first + k < chunk.end_block; ++k) {
        const Block<P> block(sweep, p, first + k);
        block.prefetch_ahead(steps - 1);
        step(k, block);
      }
      ++steps;
    };
    each_block([&](size_t k, const Block<P>& block) { block.add_up_neighbours(around[k]); });
    each_block([&](size_t k, const Block<P>& block) { condition(sweep, p, block, around[k], node[k]); });

    if constexpr (kUpdate == Update::kPriorOnly) {
      each_block([&](size_t k, const Block<P>& block) {
        leaders[k] = reassign_without_data(node[k], block.leaders(), random);
        effects[k] = {};
      });
    } else if constexpr (kUpdate == Update::kHammingBall) {
      each_block([&](size_t k, const Block<P>& block) {
        effects[k] = HammingStep<P>(sweep, block, node[k], block.leaders(), random, scratch).move(leaders[k], random);
      });
    } else {
      each_block([&](size_t k, const Block<P>& block) {
        leaders[k] = sweep.hold_partitions ? block.leaders()
                                           : draw_partition(block, node[k], random, averaging ? &apart[k] : nullptr);
      });
      each_block([&](size_t k, const Block<P>&) { effects[k] = random.normals(p); });
      each_block([&](size_t k, const Block<P>&) { effects[k] = draw_effects(node[k], leaders[k], effects[k]); });
    }

    each_block([&](size_t k, const Block<P>& block) {
      const Vec is_node = block.constant(kIsNode);
      change += is_node * roughness_change(p, block, around[k], block.effects(), effects[k]);
      each(p, [&](auto i) { blocks = leaders[k][i] == splat_int(i) ? blocks + is_node : blocks; });
      block.write(leaders[k], effects[k]);
      if (sweep.keep) tally(sweep, p, first + k, leaders[k], effects[k], averaging ? &apart[k] : nullptr);
    });
  }
  store(chunk.generator, random);
  chunk.roughness_change = sum_lanes(change);
  chunk.blocks = sum_lanes(blocks);
}

template <Update kUpdate, int N = 2>
void update_levels(const Sweep& sweep, Chunk& chunk, Vec* scratch) {
  // The Hamming ball gains less from unrolling, so it is spared the compile time beyond the paper's four levels.
  if constexpr (N > (kUpdate == Update::kGibbs ? kMostEnumerated : 4)) {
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
