//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// FOLD halves the bits that are left to XOR in each word of Y2, and keeps the top.
#define FOLD(bits) \
	VPSLLD $bits, Y2, Y3 \
	VPXOR  Y3, Y2, Y2

// func probeRibbonAVX2(f *Filter, hash uint64) bool
TEXT ·probeRibbonAVX2(SB), NOSPLIT, $0-17
	MOVQ f+0(FP), SI
	MOVQ hash+8(FP), AX
	XORQ Filter_seed(SI), AX
	MOVQ $0x9e3779b97f4a7c15, R13
	MULQ R13
	XORQ DX, AX
	MOVQ AX, R8                   // x
	XORL R9, R9                   // the first row of the layer
	XORL DI, DI                   // the layer

layer:
	MOVL  (Filter_ribbon+ribbonLayers_buckets)(SI)(DI*4), BX
	SHLQ  $7, BX
	JE    pass
	MULQ  BX
	LEAQ  (R9)(DX*1), R10 // the row

	// AX is bumpedBelow.
	MOVQ    R10, AX
	SHRQ    $9, AX
	ADDQ    (Filter_ribbon+ribbonLayers_codes)(SI), AX
	MOVBLZX (AX), AX
	MOVL    R10, CX
	SHRL    $6, CX
	ANDL    $6, CX
	SHRL    CL, AX
	ANDL    $3, AX
	LEAQ    ·bumpBelow(SB), DX
	MOVBLZX (DX)(AX*1), AX
	MOVL    R10, CX
	ANDL    $(const_bucketRows-1), CX
	CMPL    CX, AX
	JCS     bumped

	// DI and BX are the two groups, and R9 the columns of the second.
	SHRQ    $6, R10
	MOVQ    (Filter_cells+cells_width)(SI), R9
	MOVQ    (Filter_cells+cells_wide)(SI), DX
	MOVQ    R10, DI
	IMULQ   R9, DI
	MOVQ    DX, AX
	MOVQ    R9, BX
	CMPQ    R10, DX
	CMOVQCS R10, AX
	ADCQ    $0, BX
	ADDQ    AX, DI
	MOVQ    Filter_data(SI), AX
	LEAQ    (AX)(DI*8), DI
	LEAQ    (DI)(BX*8), BX
	INCQ    R10
	CMPQ    R10, DX
	ADCQ    $0, R9
	JE      pass

	// Y0 and Y1 are the parts of ribbonSubset that fall in each group.
	MOVQ         $0xd1342543de82ef95, AX
	MULQ         R8
	XORQ         DX, AX
	ORQ          $1, AX
	MOVQ         AX, DX
	ROLQ         CL, DX
	SHLQ         CL, AX
	XORQ         AX, DX
	VMOVQ        AX, X0
	VPBROADCASTQ X0, Y0
	VMOVQ        DX, X1
	VPBROADCASTQ X1, Y1

	// Eight columns at a time. The second four are loaded only if one of them is
	// there, so that no load passes the last group by more than 24 bytes.
	MOVL $32, R10

columns:
	XORL    DX, DX
	CMPQ    R9, $4
	CMOVQHI R10, DX
	VPAND   (DI), Y0, Y2
	VPAND   (BX), Y1, Y3
	VPAND   (DI)(DX*1), Y0, Y4
	VPAND   (BX)(DX*1), Y1, Y5
	VPXOR   Y3, Y2, Y2
	VPXOR   Y5, Y4, Y4

	// The parity of each column goes to the top of a 32-bit word, and then to AX.
	VSHUFPS   $0x88, Y4, Y2, Y3
	VSHUFPS   $0xdd, Y4, Y2, Y2
	VPXOR     Y3, Y2, Y2
	VPERMQ    $0xd8, Y2, Y2
	FOLD(16)
	FOLD(8)
	FOLD(4)
	FOLD(2)
	FOLD(1)
	VMOVMSKPS Y2, AX

	// CX is the first column that differs, or 8.
	XORL  R8, AX
	ORL   $256, AX
	BSFL  AX, CX
	CMPQ  CX, R9
	JCC   matched
	CMPL  CX, $8
	JE    more
	VZEROUPPER
	MOVB  $0, ret+16(FP)
	RET

more:
	SUBQ $8, R9
	SHRQ $8, R8
	ADDQ $64, DI
	ADDQ $64, BX
	JMP  columns

matched:
	VZEROUPPER

pass:
	MOVB $1, ret+16(FP)
	RET

bumped:
	// x becomes nextLayer(x).
	ADDQ  BX, R9
	ADDQ  R13, R8
	MOVQ  R8, AX
	SHRQ  $30, AX
	XORQ  AX, R8
	MOVQ  $0xbf58476d1ce4e5b9, AX
	IMULQ AX, R8
	MOVQ  R8, AX
	SHRQ  $27, AX
	XORQ  AX, R8
	MOVQ  $0x94d049bb133111eb, AX
	IMULQ AX, R8
	MOVQ  R8, AX
	SHRQ  $31, AX
	XORQ  R8, AX
	MOVQ  AX, R8
	INCL  DI
	CMPL  DI, $const_maxLayers
	JNE   layer
	JMP   pass
