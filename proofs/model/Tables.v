(** Ordering tables: which pairs of one thread's operations keep their order. *)

From TSO Require Export Relations.

(** Loads of WB or WT, of UC and of WC memory. Stores to WB, WT and UC memory; WC and non-temporal
    stores. LOCK'd instructions and MFENCE; LFENCE; SFENCE; CLFLUSH; CLFLUSHOPT and CLWB. *)
Inductive op_class := Rwb | Ruc | Rwc | Wwb | Wwt | Wuc | Wwc | UMF | LF | SF | FL | FO.

Definition op_classes := [Rwb; Ruc; Rwc; Wwb; Wwt; Wuc; Wwc; UMF; LF; SF; FL; FO].

(** The order is kept always, never, on the same location, or on the same cache line. *)
Inductive kept := Yes | No | Loc | Lin.

(** From the earlier operation's class, and the later one's. *)
Definition ordering_table := op_class → op_class → kept.

Definition row (rwb ruc rwc wwb wwt wuc wwc umf lf sf fl fo : kept) (later : op_class) :=
  match later with
  | Rwb => rwb | Ruc => ruc | Rwc => rwc | Wwb => wwb | Wwt => wwt | Wuc => wuc | Wwc => wwc
  | UMF => umf | LF => lf | SF => sf | FL => fl | FO => fo
  end.

(** Ex86's. LFENCE adds nothing: whatever it waits for already precedes everything later. *)
Definition intel : ordering_table := λ earlier,
  match earlier with
  (*                       Rwb Ruc Rwc Wwb Wwt Wuc Wwc UMF LF  SF  FL  FO *)
  | Rwb | Ruc | Rwc => row Yes Yes Yes Yes Yes Yes Yes Yes Yes Yes Yes Yes
  | Wwb             => row No  Yes Yes Yes Yes Yes Loc Yes No  Yes Yes Lin
  | Wwt | Wuc       => row No  Yes Yes Yes Yes Yes Yes Yes No  Yes Yes Yes
  | Wwc             => row No  Yes Yes Loc Yes Yes Loc Yes No  Yes Yes Lin
  | UMF | LF        => row Yes Yes Yes Yes Yes Yes Yes Yes Yes Yes Yes Yes
  | SF              => row No  Yes Yes Yes Yes Yes Yes Yes No  Yes Yes Yes
  | FL              => row No  Yes Yes Yes Yes Yes Yes Yes No  Yes Yes No
  | FO              => row No  Yes Yes No  Yes Yes No  Yes No  Yes No  No
  end.

(** Our reading of AMD's manual. CLFLUSH is as weak as CLFLUSHOPT, a WC load may overtake loads and
    stores, and WC and non-temporal stores are unordered with more of the others. *)
Definition amd : ordering_table := λ earlier,
  match earlier with
  (*                       Rwb Ruc Rwc Wwb Wwt Wuc Wwc UMF LF  SF  FL  FO *)
  | Rwb | Ruc | Rwc => row Yes Yes Loc Yes Yes Yes Yes Yes Yes Yes Yes Yes
  | Wwb             => row No  Yes No  Yes Yes Yes Loc Yes No  Yes Lin Lin
  | Wwt | Wuc       => row No  Yes No  Yes Yes Yes Loc Yes No  Yes Yes Yes
  | Wwc             => row No  Yes No  Loc Loc Yes Loc Yes No  Yes Lin Lin
  | UMF | LF        => row Yes Yes Yes Yes Yes Yes Yes Yes Yes Yes Yes Yes
  | SF              => row No  Yes No  Yes Yes Yes Yes Yes No  Yes Yes Yes
  | FL | FO         => row No  Yes No  No  Yes Yes No  Yes No  Yes No  No
  end.

(** Sequential consistency. *)
Definition sequential : ordering_table := λ _ _, Yes.

(** TPHOLs §3.2: x86-TSO in which a load waits for its thread's stores to that location. *)
Definition no_forwarding : ordering_table := λ earlier later,
  match intel earlier later with No => Loc | cell => cell end.

Definition load_classes := [Rwb; Ruc; Rwc; UMF].
Definition store_classes := [Wwb; Wwt; Wuc; Wwc; UMF].

(** What Ex86's machine and axioms need of a table: nothing is overtaken by a store to its own
    location. *)
Record coherent_table (T : ordering_table) : Prop := {
  stores_keep_order : ∀ c1 c2, In c1 store_classes → In c2 store_classes → T c1 c2 ≠ No;
  loads_precede_stores : ∀ c1 c2, In c1 load_classes → In c2 store_classes → T c1 c2 ≠ No
}.

(** What PEx86's need as well. *)
Record persistent_table (T : ordering_table) : Prop := {
  persistent_coherent : coherent_table T;
  loads_in_order : ∀ c1 c2, In c1 load_classes → T c1 c2 = Yes;
  fences_order_flushes : ∀ c, In c [UMF; SF] → T FO c = Yes ∧ T c FO = Yes
}.
