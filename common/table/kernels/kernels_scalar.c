#include "common/table/kernels/kernels.h"

SF_DEFINE_KERNELS(sf_kernels_scalar);
