// Runs every kernel and sampler on awkward graphs, for the sanitizers to watch. It also checks that threads do not
// change a draw, that a run can be stopped from outside, and that bad input is refused.
#include <cstdio>
#include <cstdlib>
#include <stdexcept>
#include <thread>

#include "core/chain.hpp"
#include "core/dispatch.hpp"
#include "core/pool.hpp"

using namespace lhmrpf;

namespace {

void require(bool holds, const char* what) {
  if (holds) return;
  std::printf("FAILED: %s\n", what);
  std::exit(1);
}

template <class F>
bool refuses(F attempt) {
  try {
    attempt();
  } catch (const std::invalid_argument&) {
    return true;
  }
  return false;
}

// A path with a hub of 40 neighbours and some triangles; the last nodes are islands.
std::vector<int32_t> awkward_edges(int nodes) {
  std::vector<int32_t> edges;
  for (int v = 1; v < nodes - 3; ++v) {
    edges.insert(edges.end(), {v - 1, v});
    if (v > 1 && v < 42) edges.insert(edges.end(), {0, v});
  }
  return edges;
}

struct Problem {
  Problem(size_t node_count, int levels)
      : nodes(node_count),
        p(levels),
        effects(nodes * p),
        covariances(nodes * p * p),
        precision(covariances.size()),
        information(effects.size()),
        mean(effects.size()),
        variance(effects.size()),
        labels(effects.size()),
        edges(awkward_edges(nodes)) {
    std::mt19937 random(1);
    for (double& effect : effects) effect = std::normal_distribution<double>()(random);
    for (int8_t& label : labels) label = random() % p;
    for (size_t k = 0; k < covariances.size(); ++k) covariances[k] = k / p % p == k % p ? 0.5 : 0.1;
    pool_runs();
  }

  void pool_runs() {
    pool({effects.data(), covariances.data(), 1, nodes, p, 0},
         {precision.data(), information.data(), mean.data(), variance.data()});
  }
  Plan plan(const Kernel& kernel) const { return {kernel, p, nodes, edges.data(), edges.size() / 2}; }
  Field field(const Plan& plan) const { return {plan, precision.data(), information.data(), mean.data(), {0.1, 0.7}}; }
  Chain chain(const Field& field, bool averaged = false) const {
    std::vector<int> pattern(pair_count(p));
    for (size_t pair = 0; pair < pattern.size(); ++pair) pattern[pair] = (pair + 1) % 3;
    return {field, labels.data(), mean.data(), 1.0, {tally_names(), {pattern}, averaged}, {7}};
  }

  size_t nodes;
  int p;
  std::vector<double> effects, covariances, precision, information, mean, variance;
  std::vector<int8_t> labels;
  std::vector<int32_t> edges;
};

Stage stage_of(int64_t sweeps, Update update, bool hold = false, double phi = 0.3) {
  return {sweeps, 1, phi, 0.2, {{0.5, 0.5}}, update, 1, hold, 0.1};
}

// All that the chain can report, in one list.
std::vector<double> outcome(const Problem& problem, const Kernel& kernel, Update update, size_t threads) {
  const Plan plan = problem.plan(kernel);
  const Field field = problem.field(plan);
  Chain chain = problem.chain(field, problem.nodes > 1);
  Monitor monitor;
  chain.run(stage_of(1, update, true), threads, monitor);
  // Many levels take other moves when the prior parts them all, leaves them in doubt, or joins them firmly.
  for (const double phi : {-9.0, 0.3, 9.0}) {
    if (update == Update::kGibbs || phi == 0.3) chain.run(stage_of(1, update, false, phi), threads, monitor);
  }

  std::vector<double> all(problem.labels.size());
  std::vector<int8_t> labels(all.size());
  chain.state.read(labels.data(), all.data());
  all.insert(all.end(), chain.trace.smoothness.begin(), chain.trace.smoothness.end());
  for (const std::string& name : tally_names()) {
    std::vector<double> total(problem.nodes * chain.summaries.width(name));
    chain.summaries.add_to(name, total.data());
    all.insert(all.end(), total.begin(), total.end());
  }
  return all;
}

void stop_a_run(const Kernel& kernel) {
  const Problem problem(5000, 4);
  const Plan plan = problem.plan(kernel);
  const Field field = problem.field(plan);
  Chain chain = problem.chain(field);
  Monitor monitor;
  std::thread sampler([&] { chain.run(stage_of(1'000'000, Update::kGibbs), 3, monitor); });
  while (monitor.sweeps < 30) std::this_thread::yield();
  monitor.stop = true;
  sampler.join();
  require(monitor.sweeps < 1'000'000, "a run stops when asked");
}

}  // namespace

int main() {
  for (const Kernel& kernel : available_kernels()) {
    for (const int levels : {2, 3, 4, 5, 6, 7, 8, 9, 16}) {
      for (const Update update : {Update::kGibbs, Update::kHammingBall, Update::kPriorOnly}) {
        for (const size_t nodes : {1, levels <= 4 || (levels == 6 && update == Update::kGibbs) ? 2503 : 90}) {
          const Problem problem(nodes, levels);
          require(outcome(problem, kernel, update, 1) == outcome(problem, kernel, update, 3), "threads change nothing");
        }
      }
    }
    stop_a_run(kernel);
    std::printf("%s: ok\n", kernel.name);
  }
  Problem problem(10, 3);
  for (const int32_t node : {-1, 10, problem.edges[1]}) {
    problem.edges[0] = node;
    require(refuses([&] { problem.plan(available_kernels()[0]); }), "a bad edge is refused");
  }
  problem.covariances[0] = -1;
  require(refuses([&] { problem.pool_runs(); }), "a bad covariance is refused");
}
