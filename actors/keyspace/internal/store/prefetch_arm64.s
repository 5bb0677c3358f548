#include "textflag.h"

TEXT ·prefetch(SB), NOSPLIT, $0-24
	MOVD addresses_base+0(FP), R1
	MOVD addresses_len+8(FP), R2

next:
	CBZ    R2, done
	MOVD.P 8(R1), R0
	PRFM   (R0), PLDL1KEEP
	PRFM   32(R0), PLDL1KEEP
	SUB    $1, R2
	B      next

done:
	RET
