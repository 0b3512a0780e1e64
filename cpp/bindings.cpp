// The core, as the Python module bids_lhmrpf._core. Shapes are checked here, and values in the core.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "core/chain.hpp"
#include "core/dispatch.hpp"
#include "core/hamming_ball.hpp"
#include "core/pool.hpp"

namespace py = pybind11;
using namespace py::literals;
using namespace lhmrpf;

namespace {

template <class T>
using Input = py::array_t<T, py::array::c_style | py::array::forcecast>;
using Output = py::array_t<double, py::array::c_style>;
using Shape = std::vector<py::ssize_t>;

void expect(const py::array& array, const Shape& shape) {
  if (Shape(array.shape(), array.shape() + array.ndim()) != shape)
    throw py::value_error("An array has the wrong shape.");
}

// Converting an output would write to a copy, so it must be of the right kind already.
double* writable(const py::handle& array, const Shape& shape) {
  if (!py::isinstance<Output>(array)) throw py::type_error("An output must be a C-ordered array of doubles.");
  auto output = py::reinterpret_borrow<Output>(array);
  expect(output, shape);
  return output.mutable_data();
}

void pool_into(const Input<double>& effects, const Input<double>& covariances, size_t first_node, py::handle precision,
               py::handle information, py::handle mean, py::handle variance) {
  const py::ssize_t runs = effects.shape(0), nodes = effects.shape(1), p = effects.shape(2);
  expect(effects, {runs, nodes, p});
  expect(covariances, {runs, nodes, p, p});
  const Pooled out{writable(precision, {nodes, p, p}), writable(information, {nodes, p}), writable(mean, {nodes, p}),
                   writable(variance, {nodes, p})};
  const py::gil_scoped_release released;
  pool({effects.data(), covariances.data(), size_t(runs), size_t(nodes), int(p), first_node}, out);
}

std::unique_ptr<Plan> make_plan(const std::string& kernel, int levels, size_t nodes, const Input<int32_t>& edges) {
  const py::ssize_t edge_count = edges.shape(0);
  expect(edges, {edge_count, 2});
  const py::gil_scoped_release released;
  return std::make_unique<Plan>(find_kernel(kernel), levels, nodes, edges.data(), edge_count);
}

std::unique_ptr<Field> make_field(const Plan& plan, const Input<double>& precision, const Input<double>& information,
                                  const Input<double>& offsets, double centre, double unit) {
  const py::ssize_t nodes = plan.layout.nodes, p = plan.levels;
  expect(information, {nodes, p});
  expect(precision, {nodes, p, p});
  expect(offsets, {nodes});
  const py::gil_scoped_release released;
  return std::make_unique<Field>(plan, precision.data(), information.data(), offsets.data(), Scale{centre, unit});
}

Shape nodes_by(const Field& field, py::ssize_t columns) { return {py::ssize_t(field.layout.nodes), columns}; }

std::unique_ptr<Chain> make_chain(const Field& field, const Input<int8_t>& labels, const Input<double>& effects,
                                  double smoothness, const std::vector<std::string>& tallies,
                                  const std::vector<std::vector<int>>& patterns, bool averaged,
                                  const std::vector<uint32_t>& seed) {
  expect(labels, nodes_by(field, field.levels));
  expect(effects, nodes_by(field, field.levels));
  const py::gil_scoped_release released;
  return std::make_unique<Chain>(field, labels.data(), effects.data(), smoothness, Wanted{tallies, patterns, averaged},
                                 seed);
}

py::tuple last_draw(const Chain& chain) {
  const Shape shape = nodes_by(chain.field, chain.field.levels);
  py::array_t<int8_t> labels(shape);
  py::array_t<double> effects(shape);
  chain.state.read(labels.mutable_data(), effects.mutable_data());
  return py::make_tuple(labels, effects, chain.smoothness());
}

void add_total(const Chain& chain, const std::string& name, py::handle array) {
  double* out = writable(array, nodes_by(chain.field, chain.summaries.width(name)));
  const py::gil_scoped_release released;
  chain.summaries.add_to(name, out);
}

template <std::vector<double> Trace::* Member>
py::array_t<double> trace_of(const Chain& chain) {
  const std::vector<double>& values = chain.trace.*Member;
  return py::array_t<double>(values.size(), values.data());
}

}  // namespace

PYBIND11_MODULE(_core, module) {
  module.def("kernels", [] {
    std::vector<std::string> names;
    for (const Kernel& kernel : available_kernels()) names.emplace_back(kernel.name);
    return names;
  });
  module.def("tallies", tally_names);
  module.def("pool", pool_into);
  module.def("check_hamming_ball", [](int levels, int radius) { hamming_ball(levels, radius); });

  py::enum_<Update>(module, "Update")
      .value("gibbs", Update::kGibbs)
      .value("hamming_ball", Update::kHammingBall)
      .value("prior_only", Update::kPriorOnly);

  py::class_<Stage>(module, "Stage")
      .def(py::init<int64_t, int64_t, double, double, decltype(Stage::smoothness_prior), Update, int, bool, double>(),
           "sweeps"_a, "thin"_a, "phi"_a, "tau"_a, "smoothness_prior"_a, "update"_a, "hamming_radius"_a = 1,
           "hold_partitions"_a = false, "block_cost"_a = 0.0)
      .def_readonly("sweeps", &Stage::sweeps);

  py::class_<Monitor>(module, "Monitor")
      .def(py::init<>())
      .def_property_readonly("sweeps", [](const Monitor& monitor) { return monitor.sweeps.load(); })
      .def("stop", [](Monitor& monitor) { monitor.stop = true; });

  py::class_<Plan>(module, "Plan").def(py::init(&make_plan));
  py::class_<Field>(module, "Field").def(py::init(&make_field), py::keep_alive<1, 2>());

  py::class_<Chain>(module, "Chain")
      .def(py::init(&make_chain), py::keep_alive<1, 2>())
      .def("run", &Chain::run, py::call_guard<py::gil_scoped_release>())
      .def("forget_draws", &Chain::forget_draws)
      .def("last_draw", last_draw)
      .def("add_total", add_total)
      .def("width", [](const Chain& chain, const std::string& name) { return chain.summaries.width(name); })
      .def_property_readonly("smoothness", trace_of<&Trace::smoothness>)
      .def_property_readonly("blocks", trace_of<&Trace::blocks>)
      .def_property_readonly("joined", trace_of<&Trace::joined>)
      .def_property_readonly("disagreements", trace_of<&Trace::disagreements>);
}
