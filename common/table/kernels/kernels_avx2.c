#define SF_KERNELS_NAME sf_kernels_avx2
#include "common/table/kernels/kernels.h"
