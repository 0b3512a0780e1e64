// The updates that a default fit seldom or never needs. They are spared most of the unrolling, and its compile time.
#include "kernel/hamming.hpp"
#include "kernel/moves.hpp"
#include "kernel/progress.hpp"

namespace lhmrpf::LHMRPF_TARGET {
namespace {

// draw(block, node, leaders) changes the leaders, and returns the new effects.
template <class P, class Draw>
void update_blocks(const Sweep& sweep, P p, size_t first, size_t end, Progress& progress, const Matrix<P>* apart,
                   Draw draw) {
  for (size_t index = first; index < end; ++index) {
    const Block<P> block(sweep, p, index);
    Neighbourhood<P> around;
    Conditional<P> node;
    block.add_up_neighbours(around);
    condition(sweep, p, block, around, node);
    Labels<P> leaders = block.leaders();
    const Vector<P> effects = draw(block, node, leaders);
    finish(sweep, p, block, around.effects, leaders, effects, apart, progress);
  }
}

template <class P>
[[gnu::flatten]] void step_through_balls(const Sweep sweep, P p, size_t first, size_t end, Progress& progress,
                                         Vec* scratch) {
  update_blocks<P>(sweep, p, first, end, progress, nullptr, [&](const auto& block, const auto& node, auto& leaders) {
    return HammingStep<P>(sweep, block, node, leaders, progress.random, scratch).move(leaders, progress.random);
  });
}

}  // namespace

[[gnu::flatten]] void update_stiff_block(const Sweep& sweep, size_t index, Progress& progress) {
  Generator& random = progress.random;
  Matrix<int> chances;
  Matrix<int>* apart = sweep.keep && sweep.averaged && !sweep.hold_partitions ? &chances : nullptr;
  update_blocks(sweep, sweep.levels, index, index + 1, progress, apart,
                [&](const auto& block, const auto& node, auto& leaders) {
                  if (!sweep.hold_partitions) {
                    BlockMoves moves(node, reassign_levels(node, leaders, block.effects(), random, apart));
                    moves.copy_neighbour(block, random);
                    moves.merge_or_split(random);
                    leaders = moves.leaders();
                  }
                  return draw_effects(node, leaders, random.normals(sweep.levels));
                });
}

void update_by_hamming_ball(const Sweep& sweep, size_t first, size_t end, Progress& progress, Vec* scratch) {
  constexpr int kPublished = 4;
  with_count<kPublished, kLanes == 1 ? 0 : kPublished>(
      sweep.levels, [&](auto p) { step_through_balls(sweep, p, first, end, progress, scratch); });
}

[[gnu::flatten]] void update_without_data(const Sweep& sweep, size_t first, size_t end, Progress& progress) {
  update_blocks<int>(sweep, sweep.levels, first, end, progress, nullptr,
                     [&](const auto&, const auto& node, auto& leaders) {
                       leaders = reassign_without_data(node, leaders, progress.random);
                       return Vector<int>{};
                     });
}

}  // namespace lhmrpf::LHMRPF_TARGET
