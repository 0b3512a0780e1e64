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
  Field field(const Kernel& kernel) const {
    return {kernel,           nodes,     p, precision.data(), information.data(), mean.data(), edges.data(),
            edges.size() / 2, {0.1, 0.7}};
  }
  Chain chain(const Field& field) const {
    std::vector<int> group(p, -1);
    group[0] = 0;
    group[1] = 1;
    return {field, labels.data(), mean.data(), 1.0, {group}, {7}};
  }

  size_t nodes;
  int p;
  std::vector<double> effects, covariances, precision, information, mean, variance;
  std::vector<int8_t> labels;
  std::vector<int32_t> edges;
};

Stage stage_of(int64_t sweeps, Update update, bool hold = false) {
  return {sweeps, 1, 0.3, 0.2, {{0.5, 0.5}}, update, 1, hold};
}

// All that the chain can report, in one list.
std::vector<double> outcome(const Problem& problem, const Kernel& kernel, Update update, size_t threads) {
  const Field field = problem.field(kernel);
  Chain chain = problem.chain(field);
  Monitor monitor;
  chain.run(stage_of(1, update, true), threads, monitor);
  chain.run(stage_of(2, update), threads, monitor);

  const size_t n = problem.nodes, p = problem.p;
  std::vector<std::vector<double>> parts;
  for (const size_t width : {p * (p - 1) / 2, size_t{1}, p, p, size_t{1}, p, p, p}) parts.emplace_back(n * width);
  chain.summaries.add_to({parts[0].data(), parts[1].data(), parts[2].data(), parts[3].data(), parts[4].data(),
                          parts[5].data(), parts[6].data()});
  std::vector<int8_t> labels(n * p);
  chain.state.read(labels.data(), parts[7].data());
  std::vector<double> all = chain.trace.smoothness;
  for (const auto& part : parts) all.insert(all.end(), part.begin(), part.end());
  return all;
}

void stop_a_run(const Kernel& kernel) {
  const Problem problem(5000, 4);
  const Field field = problem.field(kernel);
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
    for (const int levels : {2, 3, 4, 5, 6, 7, 9, 16}) {
      for (const Update update : {Update::kGibbs, Update::kHammingBall, Update::kPriorOnly}) {
        for (const size_t nodes : {1, levels <= 5 ? 5003 : 50}) {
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
    require(refuses([&] { problem.field(available_kernels()[0]); }), "a bad edge is refused");
  }
  problem.covariances[0] = -1;
  require(refuses([&] { problem.pool_runs(); }), "a bad covariance is refused");
}
