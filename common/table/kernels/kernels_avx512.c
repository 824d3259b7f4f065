#define SF_KERNELS_NAME sf_kernels_avx512
#include "common/table/kernels/kernels.h"
