(** The tables meet the conditions, cell by cell. *)

From TSO Require Export Ex86Machine.

Local Ltac each_class listed := repeat (destruct listed as [<-|listed]); [..| destruct listed].

Lemma tables_coherent T : In T [intel; amd; sequential; no_forwarding] → coherent_table T.
Proof.
  intros listed. each_class listed; split; intros c1 c2 first second;
    each_class first; each_class second; discriminate.
Qed.

Lemma intel_persistent : persistent_table intel.
Proof.
  split; [apply tables_coherent; now left | intros c1 c2 listed | intros c listed];
    each_class listed; now try destruct c2.
Qed.

Lemma intel_waits sys e : ordering sys = intel →
  waits sys e = match kind e with
                | Store | Stream | Fence Sfence | Clflush | Clflushopt => true
                | Load | Update | Fence Mfence | Fence Lfence => false
                end.
Proof.
  unfold waits, class_of. intros ->.
  now destruct (kind e) as [| | | |[]| |], (type_of sys (target e)).
Qed.
