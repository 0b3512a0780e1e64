// Which kernels this processor can run.
#pragma once

#include <string>
#include <vector>

#include "core/kernel.hpp"

namespace lhmrpf {

// The fastest first, and the scalar one last.
std::vector<Kernel> available_kernels();

Kernel find_kernel(const std::string& name);

}  // namespace lhmrpf
