// The Gibbs update that scores every partition.
#include "kernel/enumerate.hpp"
#include "kernel/progress.hpp"

namespace lhmrpf::LHMRPF_TARGET {
namespace {

// Flattening inlines all that this calls, so that the small arrays become registers.
template <int N>
[[gnu::flatten, gnu::noinline]] void update_blocks(const Sweep sweep, Fixed<N> p, size_t first, size_t end,
                                                   Progress& shared) {
  using P = Fixed<N>;
  Progress progress = shared;
  const bool averaging = sweep.keep && sweep.averaged && !sweep.hold_partitions;
  // Each step is a long chain of dependent operations. Taking several blocks through one step before the next lets the
  // processor work on more than one at once.
  constexpr size_t kBatch = 4;
  Neighbourhood<P> around[kBatch];
  Conditional<P> node[kBatch];
  Labels<P> leaders[kBatch];
  Vector<P> effects[kBatch];
  Matrix<P> apart[kBatch];
  for (; first < end; first += kBatch) {
    const size_t count = end - first < kBatch ? end - first : kBatch;
    int steps = 0;
    const auto each_block = [&](auto step) {
#pragma GCC unroll 1
      for (size_t k = 0; k < count; ++k) {
        const Block<P> block(sweep, p, first + k);
        block.prefetch_ahead(steps - 1);
        step(k, block);
      }
      ++steps;
    };
    each_block([&](size_t k, const Block<P>& block) { block.add_up_neighbours(around[k]); });
    each_block([&](size_t k, const Block<P>& block) { condition(sweep, p, block, around[k], node[k]); });
    each_block([&](size_t k, const Block<P>& block) {
      if (sweep.hold_partitions) {
        leaders[k] = block.leaders();
      } else {
        Enumeration<N> all(node[k]);
        leaders[k] = all.draw(progress.random);
        if (averaging) all.separation(apart[k]);
      }
    });
    each_block([&](size_t k, const Block<P>&) { effects[k] = progress.random.normals(p); });
    each_block([&](size_t k, const Block<P>&) { effects[k] = draw_effects(node[k], leaders[k], effects[k]); });
    each_block([&](size_t k, const Block<P>& block) {
      finish(sweep, p, block, around[k].effects, leaders[k], effects[k], averaging ? &apart[k] : nullptr, progress);
    });
  }
  shared = progress;
}

}  // namespace

void update_few_levels(const Sweep& sweep, size_t first, size_t end, Progress& progress) {
  each(Fixed<2>{}, Fixed<kMostEnumerated + 1>{}, [&](auto p) {
    if (sweep.levels == p) update_blocks(sweep, p, first, end, progress);
  });
}

}  // namespace lhmrpf::LHMRPF_TARGET
