#define SF_KERNELS_NAME sf_kernels_scalar
#include "common/table/kernels/kernels.h"
