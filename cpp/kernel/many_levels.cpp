// The Gibbs update for more levels than are worth enumerating.
#include "kernel/progress.hpp"
#include "kernel/slots.hpp"
#include "kernel/subsets.hpp"

namespace lhmrpf::LHMRPF_TARGET {
namespace {

// Whether every node is all but sure to have one part, by a bound on the odds that any one level leaves it.
template <class P>
bool is_quiet(P p, const Observations<P>& seen, Vec least_affinity) {
  const Real least_odds = p > 6 ? 4 : 8;  // in bits; the sum over subsets is the dearer, the more levels there are
  Vec sum{}, misfit{};
  each(p, [&](auto i) {
    sum += seen.values[i];
    misfit += seen.values[i] * seen.values[i];
  });
  misfit -= sum * sum * (1 / static_cast<Real>(p));
  return !any(static_cast<Real>(p - 1) * least_affinity - seen.per_block - misfit < least_odds);
}

template <class P>
[[gnu::flatten, gnu::noinline]] void update_blocks(const Sweep sweep, P p, size_t first, size_t end,
                                                   Progress& progress) {
  const bool averaging = sweep.keep && sweep.averaged && !sweep.hold_partitions;
  const Real phi = sweep.phi * kLog2E, tau = sweep.tau * kLog2E;
  Generator& random = progress.random;
  Subsets subsets;
  Square<P> affinity, joins;
  each(p, [&](auto i) { affinity[i][i] = Vec{}; });
  for (size_t index = first; index < end; ++index) {
    const Block<P> block(sweep, p, index);
    if (is_stiff(sweep, block)) {
      update_stiff_block(sweep, index, progress);
      continue;
    }
    Neighbourhood<P> around;
    block.prefetch_ahead(0);
    block.add_up_neighbours(around);
    const Vec alone = phi - tau * block.constant(kDegree);
    Vec least = splat(1e30);
    each_pair(p, [&](auto i, auto j) {
      least = min(least, affinity[i][j] = affinity[j][i] = alone + 2 * tau * around.joined(i, j));
    });

    Observations<P> seen;
    block.prefetch_ahead(1);
    observe(sweep, p, block, around.effects, block.effects(), random, seen);

    // The choice of move must not look at the nodes' own partitions.
    block.prefetch_ahead(2);
    const bool quiet = is_quiet(p, seen, least);
    const bool summed = p <= kMostSummed && !sweep.hold_partitions && !quiet && subsets.weigh(p, seen, affinity);
    Labels<P> leaders;
    Matrix<P> apart;
    if (summed) {
      const Ints code = subsets.draw(random);
      each(p, [&](auto i) { leaders[i] = Block<P>::unpack_leader(code, i); });
      if (averaging) subsets.separation(apart.at);
    } else {
      leaders = block.leaders();
    }
    Slots<P> slots(p, leaders, seen, affinity);
    if (!summed && !sweep.hold_partitions) {
      if (!quiet || random.shared_index(8) == 0) slots.move_group(random);
      slots.move_levels(random, averaging ? &joins : nullptr);
      if (averaging) each_pair(p, [&](auto i, auto j) { apart(i, j) = 1 - (joins[i][j] + joins[j][i]); });
    }
    block.prefetch_ahead(3);
    Vector<P> effects{};
    slots.draw(random, leaders, effects);
    finish(sweep, p, block, around.effects, leaders, effects, averaging ? &apart : nullptr, progress);
  }
}

}  // namespace

void update_many_levels(const Sweep& sweep, size_t first, size_t end, Progress& progress) {
  constexpr int kMostUnrolled = kLanes < 8 ? 0 : kMostSummed;
  with_count<kMostEnumerated + 1, kMostUnrolled>(sweep.levels,
                                                 [&](auto p) { update_blocks(sweep, p, first, end, progress); });
}

}  // namespace lhmrpf::LHMRPF_TARGET
