(** Theorem 4: when each label should happen, given a linear memory order.

    The memory accesses are numbered in that order, and access [n] owns the instants from [4n] to
    [4n + 3]. Every event is issued as late as it can be, at its deadline: the instant [4n] of the
    first access that is it or follows it. A write is flushed at [4n + 1]. A LOCK'd instruction
    locks at the [4n] of its first access, issues what is left at the [4n + 2] of its last, and
    unlocks at [4n + 3]. Labels of one instant go in program order, memory writes last. *)

From TSO Require Export Basics EventMachine.

Section Deadlines.
  Context {E : event_structure} {X : execution_witness}.
  Hypothesis given : well_formed E ∧ linear_valid_execution E X.
  Set Default Proof Using "All".

  Let WF := proj1 given.
  Let valid := proj1 (proj2 given).
  Let linear := proj2 (proj2 given).

  Definition size := length (events E).
  Definition number := rank E (memory_order X).

  Lemma number_bound e : number e ≤ size.
  Proof. apply count_bound. Qed.

  Lemma number_lt {e1 e2} : mo X e1 e2 → number e1 < number e2.
  Proof. apply (rank_lt (mo_partial_order E X valid)). now intros ? []. Qed.

  Lemma number_injective {e1 e2} :
    mem_accesses E e1 → mem_accesses E e2 → number e1 = number e2 → e1 = e2.
  Proof.
    intros H1 H2. destruct (linear _ H1 _ H2) as [|[?%number_lt|?%number_lt]]; [easy | lia ..].
  Qed.

  Definition accesses_where (f : event → bool) := filter f (filter is_mem (events E)).

  Lemma in_accesses_where {f S} :
    (∀ m, decides (f m) (S m)) → ∀ m, In m (accesses_where f) ↔ mem_accesses E m ∧ S m.
  Proof. apply enumerates_filter. intro. apply filter_In. Qed.

  Definition accesses_of (i : instruction) := accesses_where (λ m, iiid m == i).
  Definition first_access i := least number size (accesses_of i).
  Definition last_access i := greatest number (accesses_of i).

  Lemma in_accesses_of i m : In m (accesses_of i) ↔ mem_accesses E m ∧ iiid m = i.
  Proof. apply (in_accesses_where (λ m, decides_eq (iiid m) i)). Qed.

  Lemma within_instruction {m} :
    mem_accesses E m → first_access (iiid m) <= number m <= last_access (iiid m).
  Proof. split; [apply least_le | apply greatest_ge]; now apply in_accesses_of. Qed.

  Lemma first_attained {i} :
    locked E i → ∃ m, mem_accesses E m ∧ iiid m = i ∧ number m = first_access i.
  Proof.
    intros (? & m & _ & access & <- & _)%(locked_set WF).
    pose proof (within_instruction access). pose proof (number_bound m). unfold first_access in *.
    destruct (least_attained number size (accesses_of (iiid m))) as [|(m' & []%in_accesses_of & ?)];
      [exists m | exists m']; do 2 (split; trivial); lia.
  Qed.

  Lemma last_attained {i} :
    locked E i → ∃ m, mem_accesses E m ∧ iiid m = i ∧ number m = last_access i.
  Proof.
    intros (? & m & _ & access & <- & _)%(locked_set WF).
    pose proof (within_instruction access). unfold last_access in *.
    destruct (greatest_attained number (accesses_of (iiid m))) as [|(m' & []%in_accesses_of & ?)];
      [exists m | exists m']; do 2 (split; trivial); lia.
  Qed.

  Lemma first_before_last {i} : locked E i → first_access i ≤ last_access i.
  Proof. intros (m & access%within_instruction & <- & _)%first_attained. lia. Qed.

  Lemma outside_instruction {i m} : locked E i → mem_accesses E m →
    iiid m = i ∨ number m < first_access i ∨ last_access i < number m.
  Proof.
    intros lock access. destruct (eq_dec (iiid m) i) as [|other]; [now left | right].
    destruct (first_attained lock) as (m1 & access1 & ? & <-).
    destruct (last_attained lock) as (m2 & access2 & ? & <-).
    destruct (locked_set WF lock) as (es & ? & atomic & _ & _ & members).
    destruct (mo_atomicity E X valid es atomic m access) as [before|after].
    - now intros []%members.
    - left. apply number_lt, before, access1. apply members. now destruct access1.
    - right. apply number_lt, after, access2. apply members. now destruct access2.
  Qed.

  Lemma locks_apart {i j} : locked E i → locked E j →
    j = i ∨ last_access j < first_access i ∨ last_access i < first_access j.
  Proof.
    intros lock_i lock_j.
    destruct (first_attained lock_i) as (m1 & access1 & ? & ?).
    destruct (first_attained lock_j) as (m2 & access2 & ? & ?).
    destruct (outside_instruction lock_j access1) as [|], (outside_instruction lock_i access2)
      as [|];
      [left; congruence .. | right; lia].
  Qed.

  Lemma po_at_lock {m1 m2} : mem_accesses E m1 → mem_accesses E m2 → po_iico E m1 m2 →
    locked E (iiid m1) ∨ locked E (iiid m2) → number m1 < number m2.
  Proof.
    intros access1 access2 po lock. apply number_lt. pose proof (po_events WF po).
    destruct lock as [lock|lock]; destruct (locked_set WF lock)
      as (es & ? & atomic & _ & _ & members);
      apply (mo_po_access_lock E X valid m1 access1 m2 access2 es atomic); rewrite !members; tauto.
  Qed.

  Definition up_to : reln event := λ e m, e = m ∨ po_iico E e m.

  Definition up_tob e m :=
    e == m || (proc_of e == proc_of m && ((poi (iiid e) <? poi (iiid m))%N &&
               (member e (events E) && member m (events E))) || member (e, m) (intra_causality E)).

  Lemma decides_up_to e m : decides (up_tob e m) (up_to e m).
  Proof.
    unfold up_tob, up_to, po_iico, po_strict, iico.
    repeat first [apply decides_eq | apply decides_lt | apply decides_member
                 | apply decides_or | apply decides_and].
  Qed.

  Lemma po_up_to {e1 e2 m} : po_iico E e1 e2 → up_to e2 m → po_iico E e1 m.
  Proof. intros po [<-|po']; [trivial | exact (po_transitive WF po po')]. Qed.

  Definition locked_instructions := map iiid (concat (atomicity E)).

  Lemma in_locked_instructions i : In i locked_instructions ↔ locked E i.
  Proof.
    unfold locked_instructions, locked. rewrite in_map_iff. setoid_rewrite in_concat. firstorder.
  Qed.

  (** The instant by which all of an instruction is issued. *)
  Definition horizon i :=
    if in_dec eq_dec i locked_instructions then 4 * last_access i + 2 else 4 * size + 4.

  Lemma horizon_cases i :
    locked E i ∧ horizon i = 4 * last_access i + 2 ∨ ¬ locked E i ∧ horizon i = 4 * size + 4.
  Proof. unfold horizon. rewrite <- in_locked_instructions. destruct (in_dec _ _ _); auto. Qed.

  Lemma horizon_bound i : horizon i ≤ 4 * size + 4.
  Proof.
    destruct (horizon_cases i)
      as [[(m & _ & _ & ?)%last_attained]|[]]; [pose proof (number_bound m)|]; lia.
  Qed.

  Definition deadline e := least (λ m, 4 * number m) (horizon (iiid e)) (accesses_where (up_tob e)).

  Lemma deadline_horizon e : deadline e ≤ horizon (iiid e).
  Proof. apply least_default. Qed.

  Lemma deadline_le {e m} : mem_accesses E m → up_to e m → deadline e ≤ 4 * number m.
  Proof.
    intros. apply (least_le (λ m, 4 * number m)). now apply (in_accesses_where (decides_up_to e)).
  Qed.

  Lemma deadline_cases e :
    (∃ m, mem_accesses E m ∧ up_to e m ∧ deadline e = 4 * number m) ∨ deadline e = horizon (iiid e).
  Proof.
    destruct (least_attained (λ m, 4 * number m) (horizon (iiid e)) (accesses_where (up_tob e)))
      as [|(m & []%(in_accesses_where (decides_up_to e)) & ?)]; eauto.
  Qed.

  Lemma po_to_instruction {e1 e2 m} :
    po_strict E e1 e2 → mem_accesses E m → iiid m = iiid e2 → po_iico E e1 m.
  Proof. intros (? & ? & ? & _) [? _] same. left. unfold po_strict, proc_of. now rewrite same. Qed.

  Lemma deadline_follows_po {e1 e2} : po_iico E e1 e2 → deadline e1 ≤ deadline e2.
  Proof.
    intros po. destruct (deadline_cases e2) as [(m & access & later & ->)| ->].
    { apply (deadline_le access). right. exact (po_up_to po later). }
    pose proof (deadline_horizon e1). destruct po as [strict|edge].
    - destruct (horizon_cases (iiid e2)) as [[(m & access & same & ?)%last_attained]|[]].
      + pose proof (deadline_le access (or_intror (po_to_instruction strict access same))). lia.
      + pose proof (horizon_bound (iiid e1)). lia.
    - now rewrite <- (intra_causality_local E WF _ _ edge).
  Qed.

  (** If all that follows [e] follows the earlier access [m], then [e] itself can wait for [m]. *)
  Lemma deadline_after {m e} : mem_accesses E m → po_strict E m e →
    (∀ m', mem_accesses E m' → up_to e m' → number m < number m') → 4 * number m + 4 ≤ deadline e.
  Proof.
    intros access strict after. destruct (deadline_cases e) as [(m' & access' & later & ->)| ->].
    { specialize (after m' access' later). lia. }
    destruct (horizon_cases (iiid e)) as [[lock ->]|[_ ->]]; [|pose proof (number_bound m); lia].
    destruct (last_attained lock) as (m' & access' & same & <-). rewrite <- same in lock.
    pose proof (po_to_instruction strict access' same) as po.
    pose proof (po_at_lock access access' po (or_intror lock)). lia.
  Qed.

  Lemma deadline_of_read {er} : mem_reads E er → deadline er = 4 * number er.
  Proof.
    intros read. pose proof (mem_read_access read) as access.
    pose proof (deadline_le access (or_introl eq_refl)).
    destruct (deadline_cases er) as [(m & access' & [<-|po] & ?)|]; trivial.
    - pose proof (number_lt (mo_po_read_access E X valid er read m access' po)). lia.
    - pose proof (within_instruction access). pose proof (number_bound er).
      destruct (horizon_cases (iiid er)) as [[]|[]]; lia.
  Qed.

  (** A write is issued just before its flush, or else with the last of its instruction. *)
  Lemma deadline_of_write {ew e} : mem_writes E ew → In e (events E) → iiid e = iiid ew →
    deadline ew = 4 * number ew ∨ deadline e ≤ deadline ew.
  Proof.
    intros write event same.
    destruct (deadline_cases ew) as [(m & access & [<-|po] & ->)| ->]; auto.
    - right. apply (deadline_le access). right. left.
      destruct (po_from_mem_write WF write po) as (? & ? & _ & ?).
      unfold po_strict, proc_of. now rewrite same.
    - right. rewrite <- same. apply deadline_horizon.
  Qed.

  Definition within_instant e :=
    if is_mem_write e then S size + number e else rank E (intra_causality E) e.

  Definition instant (l : event_label) : key :=
    match l with
    | EvtE e _ => (deadline e, N.to_nat (poi (iiid e)), S (within_instant e))
    | TauE ew => (4 * number ew + 1, 0, 0)
    | LockE i => (4 * first_access i, N.to_nat (poi i), 0)
    | UnlockE i => (4 * last_access i + 3, 0, 0)
    end.

  Definition precedes l1 l2 := key_lt (instant l1) (instant l2).
  Infix "≺" := precedes (at level 70).
  Notation issue e := (EvtE e None).

  Local Ltac compare_instants := unfold precedes, instant, key_lt; lia.

  Lemma writes_go_last {e ew} :
    is_mem_write e = false → is_mem_write ew = true → within_instant e < within_instant ew.
  Proof.
    unfold within_instant. intros -> ->.
    assert (rank E (intra_causality E) e ≤ size) by apply count_bound. lia.
  Qed.

  Lemma issue_follows_po {e1 e2} : po_iico E e1 e2 → issue e1 ≺ issue e2.
  Proof.
    intros po. pose proof (deadline_follows_po po). destruct (po_events WF po) as [event _].
    destruct po as [(_ & ? & _)|edge]; [compare_instants|].
    enough (within_instant e1 < within_instant e2).
    { pose proof (f_equal poi (intra_causality_local E WF _ _ edge)). compare_instants. }
    destruct (is_mem_write e1) eqn:kind1; [now destruct (mem_writes_last E WF _ _ edge)|].
    destruct (is_mem_write e2) eqn:kind2; [now apply writes_go_last|].
    unfold within_instant. rewrite kind1, kind2.
    exact (rank_lt (intra_causality_order E WF) (λ _ H, H) edge).
  Qed.

  Lemma issue_before_flush {ew} : mem_writes E ew → issue ew ≺ TauE ew.
  Proof.
    intros write. pose proof (deadline_le (mem_write_access write) (or_introl eq_refl)).
    compare_instants.
  Qed.

  Lemma event_cases {e1 e2} : In e1 (events E) → In e2 (events E) → proc_of e1 = proc_of e2 →
    po_strict E e1 e2 ∨ iiid e1 = iiid e2 ∨ po_strict E e2 e1.
  Proof.
    unfold po_strict. intros ? ? same. destruct (instruction_cases _ _ same) as [|[|]]; auto 7.
  Qed.

  Lemma writes_issued_in_order {ew1 ew2} : mem_writes E ew1 → mem_writes E ew2 →
    proc_of ew1 = proc_of ew2 → number ew1 < number ew2 → issue ew1 ≺ issue ew2.
  Proof.
    intros write1 write2 same_proc lt.
    destruct (event_cases (proj1 write1) (proj1 write2) same_proc) as [|[same|later]].
    - apply issue_follows_po. now left.
    - pose proof (deadline_of_write write2 (proj1 write1) same). pose proof (f_equal poi same).
      pose proof (deadline_le (mem_write_access write1) (or_introl eq_refl)).
      assert (within_instant ew1 < within_instant ew2); [|compare_instants].
      unfold within_instant. rewrite (proj2 write1), (proj2 write2). lia.
    - pose proof (number_lt (mo_po_write_write E X valid _ write2 _ write1 (or_introl later))). lia.
  Qed.

  Lemma write_beside_mfence {ew ef} : mem_writes E ew → mfences E ef → proc_of ew = proc_of ef →
    TauE ew ≺ issue ef ∨ issue ef ≺ issue ew.
  Proof.
    intros write fence same_proc.
    destruct (event_cases (proj1 write) (proj1 fence) same_proc) as [before|[same|]].
    - enough (4 * number ew + 4 ≤ deadline ef) by compare_instants.
      apply (deadline_after (mem_write_access write) before). intros m access [->|po].
      { exfalso. revert fence access. clear. by_kind. }
      apply number_lt. destruct (read_or_write access) as [read|write'].
      + apply (mo_po_mfence E X valid ew write m read ef fence). split; [now left | trivial].
      + apply (mo_po_write_write E X valid ew write m write').
        exact (po_transitive WF (or_introl before) po).
    - pose proof (deadline_of_write write (proj1 fence) (eq_sym same)).
      pose proof (f_equal poi same).
      assert (within_instant ef < within_instant ew); [|compare_instants].
      apply writes_go_last; [revert fence; clear; by_kind | apply write].
    - right. apply issue_follows_po. now left.
  Qed.

  Section Locked.
    Context {i : instruction} (lock : locked E i).

    Lemma before_lock {e m} : po_strict E e m → mem_accesses E m → iiid m = i →
      issue e ≺ LockE i ∧ (mem_accesses E e → number e < first_access i).
    Proof.
      intros strict _ same. destruct (first_attained lock) as (m' & access & same' & attained).
      assert (po_iico E e m') as po by (apply (po_to_instruction strict access); congruence). split.
      - pose proof (deadline_le access (or_intror po)). destruct strict as (_ & lt & _).
        rewrite same in lt. compare_instants.
      - intros access'. rewrite <- attained. apply po_at_lock; trivial. right. now rewrite same'.
    Qed.

    Lemma inside_lock {e} : iiid e = i → LockE i ≺ issue e ∧ issue e ≺ UnlockE i.
    Proof.
      intros same. pose proof (deadline_horizon e) as bound. pose proof (f_equal poi same).
      rewrite same in bound. destruct (horizon_cases i) as [[_ ?]|[]]; [|easy].
      enough (4 * first_access i ≤ deadline e) by compare_instants.
      destruct (deadline_cases e) as [(m & access & later & ->)| ->].
      2: rewrite same; pose proof (first_before_last lock); lia.
      pose proof (within_instruction access) as range.
      destruct later as [<-|[(same_proc & lt & _ & event)|edge%(intra_causality_local E WF)]];
        [rewrite same in range; lia | | rewrite <- edge, same in range; lia].
      destruct (first_attained lock) as (m1 & access1 & same1 & <-).
      enough (number m1 < number m) by lia.
      apply po_at_lock; trivial; [left | left; now rewrite same1].
      unfold po_strict, proc_of. rewrite same1, <- same. now destruct access1.
    Qed.

    Lemma beside_lock {e} : In e (events E) → proc_of e = proc i →
      issue e ≺ LockE i ∧ (mem_accesses E e → number e < first_access i) ∨
      iiid e = i ∨ UnlockE i ≺ issue e.
    Proof.
      intros event same_proc. destruct (last_attained lock) as (m & access & same & attained).
      destruct (event_cases event (proj1 access)) as [before|[|after]].
      - unfold proc_of at 2. now rewrite same.
      - left. exact (before_lock before access same).
      - right. left. congruence.
      - enough (4 * number m + 4 ≤ deadline e) by (right; right; compare_instants).
        apply (deadline_after access after). intros m' access' later.
        apply (po_at_lock access access' (po_up_to (or_introl after) later)). left.
        now rewrite same.
    Qed.
  End Locked.
End Deadlines.
