(** Theorem 4, first half: sorting the labels by their instants gives a schedule. *)

From TSO Require Import Deadlines Replay.

#[local] Instance event_label_eq : Eq event_label.
Proof. intros x y; decide equality; apply eq_dec. Defined.

Section Schedule.
  Variables (E : event_structure) (X : execution_witness).
  Hypotheses (WF : well_formed E) (valid : valid_execution E X).
  Hypothesis linear : total (mo X) (mem_accesses E).
  Let given := conj WF (conj valid linear : linear_valid_execution E X).

  Notation number := (@number E X).
  Notation first_access := (@first_access E X).
  Notation last_access := (@last_access E X).
  Notation instant := (@instant E X).
  Infix "≺" := (@precedes E X) (at level 70).

  Lemma one_source ew1 ew2 er : rf X ew1 er → rf X ew2 er → ew1 = ew2.
  Proof.
    intros edge1 edge2.
    destruct (reads_from_map_candidates E X valid _ _ edge1) as (_ & write1 & loc1 & _).
    destruct (reads_from_map_candidates E X valid _ _ edge2) as (_ & write2 & loc2 & _).
    assert (loc ew1 = loc ew2) as same_loc by congruence.
    apply (check_rfmap_written E X valid) in edge1, edge2.
    rewrite <- (is_mem_loc same_loc) in edge2.
    destruct (is_mem ew1) eqn:mem, edge1 as [seen1 maximal1], edge2 as [seen2 maximal2].
    - destruct (linear ew1 (conj (proj1 write1) mem) ew2) as [|[|]]; auto using eq_sym.
      split; [apply write2 | now rewrite <- (is_mem_loc same_loc)].
    - pose proof (same_register_same_proc WF write1 mem (proj1 write2) same_loc) as same_proc.
      destruct (po_comparable WF write1 (proj1 write2) same_proc same_loc)
        as [|[|]]; auto using eq_sym.
  Qed.

  Definition source_of er := option_map fst (find (λ edge, snd edge == er) (rfmap X)).

  Lemma source_of_rf ew er : source_of er = Some ew ↔ rf X ew er.
  Proof.
    unfold source_of. destruct (find _ _) as [[ew' er']|] eqn:found; simpl.
    - apply find_some in found as [edge same%(decides_eq er' er)]. subst.
      split; [now intros [= <-] | intros; f_equal; eauto using one_source].
    - split; [easy | intros edge]. apply (find_none _ _ found) in edge. simpl in edge.
      now rewrite (proj2 (decides_eq er er)) in edge.
  Qed.

  Definition all_labels := nodup eq_dec (
    map TauE (filter is_mem_write (events E)) ++ map (λ e, EvtE e (source_of e)) (events E) ++
    map LockE (@locked_instructions E) ++ map UnlockE (@locked_instructions E)).

  Definition belongs (l : event_label) :=
    match l with
    | TauE ew => mem_writes E ew
    | EvtE e source => In e (events E) ∧ source = source_of e
    | LockE i | UnlockE i => locked E i
    end.

  Lemma in_all_labels l : In l all_labels ↔ belongs l.
  Proof.
    unfold all_labels. rewrite nodup_In, !in_app_iff, !in_map_iff.
    setoid_rewrite filter_In. setoid_rewrite (in_locked_instructions given). split.
    - now intros [(? & <- & ?)|[(? & <- & ?)|[(? & <- & ?)|(? & <- & ?)]]].
    - destruct l; simpl; [|intros [? ->]| |]; eauto 7.
  Qed.

  Section Sorted.
    Variable P : path.
    Hypothesis sorted : arranges instant (at_time P) (λ l, In l all_labels).

    Lemma label_belongs {t l} : at_time P t l → belongs l.
    Proof. intros. apply in_all_labels, (arranged_all _ _ _ sorted). eauto. Qed.

    Lemma label_time l : belongs l → ∃ t, at_time P t l.
    Proof. intros. now apply (arranged_all _ _ _ sorted), in_all_labels. Qed.

    Lemma in_order {t1 t2 l1 l2} : at_time P t1 l1 → at_time P t2 l2 → l1 ≺ l2 → t1 < t2.
    Proof. apply (arranged_by_key _ _ _ sorted). Qed.

    Let once := arranged_once _ _ _ sorted.

    (** Proves that one label precedes another by arithmetic on their instants. *)
    Local Ltac compare_instants := unfold precedes, Deadlines.instant, key_lt; lia.

    Lemma sorted_brackets i first last :
      at_time P first (LockE i) → at_time P last (UnlockE i) → first < last.
    Proof.
      intros open close. pose proof (first_before_last given (label_belongs open)).
      apply (in_order open close). compare_instants.
    Qed.

    Lemma bracket_locked {t i} : is_bracket P t i → locked E i.
    Proof. now intros [?%label_belongs|?%label_belongs]. Qed.

    Lemma sorted_one_lock i first last t j :
      at_time P first (LockE i) → at_time P last (UnlockE i) → is_bracket P t j →
      ¬ first < t < last.
    Proof.
      intros open close bracket. pose proof (bracket_locked bracket) as lock.
      pose proof (first_before_last given lock).
      destruct (locks_apart given (label_belongs open) lock) as [->|[|]], bracket as [label|label].
      1: pose proof (once _ _ _ label open); lia.
      1: pose proof (once _ _ _ label close); lia.
      1, 2: enough (t < first) by lia; apply (in_order label open); compare_instants.
      all: enough (last < t) by lia; apply (in_order close label); compare_instants.
    Qed.

    Lemma sorted_locked i : locked E i → ∃ first last, brackets P i first last.
    Proof.
      intros lock. destruct (label_time (LockE i) lock) as [first open].
      destruct (label_time (UnlockE i) lock) as [last close]. exists first, last. split.
      - split; [eauto | now intros ->].
      - split; [eauto | now intros ->].
      - intros t e [source label] same_proc. split.
        + destruct (beside_lock given lock (proj1 (label_belongs label)) same_proc)
            as [[?%(in_order label open) _]|[|?%(in_order close label)]]; [lia | easy | lia].
        + now intros [?%(in_order open label) ?%(in_order label close)]%(inside_lock given lock).
      - eauto using sorted_one_lock.
    Qed.

    Lemma sorted_linearises : okEpath P E.
    Proof.
      split.
      - split.
        + intros event. destruct (label_time (EvtE e (source_of e))) as [t ?]; [easy|].
          now exists t, (source_of e).
        + now intros (t & source & []%label_belongs).
      - intros e t1 t2 [? H1] [? H2].
        destruct (label_belongs H1) as [_ ->], (label_belongs H2) as [_ ->]. eauto.
      - intros e1 e2 t1 t2 po [? H1] [? H2]. exact (in_order H1 H2 (issue_follows_po given po)).
      - exact sorted_locked.
      - exact @bracket_locked.
    Qed.

    Lemma performed_instant {t e} : performs P t e →
      mem_accesses E e ∧ ∃ l a b c, at_time P t l ∧ instant l = (a, b, c) ∧
                                    4 * number e <= a <= 4 * number e + 1.
    Proof.
      intros [label|[[source label] kind]]; pose proof (label_belongs label) as known.
      - split; [now apply mem_write_access|]. do 4 eexists.
        split; [exact label | split; [easy | lia]].
      - assert (mem_reads E e) as read by now destruct known. split; [now apply mem_read_access|].
        do 4 eexists. split; [exact label | split; [easy|]]. rewrite (deadline_of_read given read).
        lia.
    Qed.

    Lemma sorted_follows_mo e1 e2 : mo X e1 e2 → earlier (performs P) e1 e2.
    Proof.
      assert (∀ e, mem_accesses E e → ∃ t, performs P t e) as performed.
      { intros e [[event ?]|write]%read_or_write.
        - destruct (event_occurs sorted_linearises event) as [t ?]. exists t. now right.
        - destruct (label_time (TauE e) write) as [t ?]. exists t. now left. }
      intros edge. pose proof (number_lt given edge).
      destruct (order_domain _ _ (mo_partial_order E X valid) _ _ edge)
        as [[t1 H1]%performed [t2 H2]%performed].
      exists t1, t2. do 2 (split; trivial).
      destruct (performed_instant H1) as (_ & l1 & ? & ? & ? & label1 & instant1 & ?).
      destruct (performed_instant H2) as (_ & l2 & ? & ? & ? & label2 & instant2 & ?).
      apply (in_order label1 label2). unfold precedes. rewrite instant1, instant2. left. lia.
    Qed.

    Lemma sorted_fifo ew1 ew2 k1 k2 : issued_before P ew1 ew2 → proc_of ew1 = proc_of ew2 →
      flushes P k1 ew1 → flushes P k2 ew2 → k1 < k2.
    Proof.
      intros (j1 & j2 & issue1 & issue2 & ?) same_proc flush1 flush2.
      pose proof (label_belongs flush1) as write1. pose proof (label_belongs flush2) as write2.
      destruct (lt_eq_lt_dec (number ew1) (number ew2)) as [[|same]|later].
      - apply (in_order flush1 flush2). compare_instants.
      - apply (number_injective given (mem_write_access write1) (mem_write_access write2))
          in same as <-.
        pose proof (occurs_once P E sorted_linearises _ _ _ issue1 issue2). lia.
      - destruct issue1 as [? label1], issue2 as [? label2].
        apply (writes_issued_in_order given write2 write1 (eq_sym same_proc)) in later.
        apply (in_order label2 label1) in later. lia.
    Qed.

    Lemma sorted_drains t j k ew :
      drains P t (proc_of ew) → occurs P j ew → j < t → flushes P k ew → k < t.
    Proof.
      intros drain [source issue] before flush. pose proof (label_belongs flush) as write.
      destruct drain as [(ef & [? label] & kind & same_proc)|(i & bracket & same_proc)].
      { pose proof (conj (proj1 (label_belongs label)) kind) as fence.
        destruct (write_beside_mfence given write fence (eq_sym same_proc))
          as [?%(in_order flush label)|?%(in_order label issue)]; lia. }
      pose proof (bracket_locked bracket) as lock. pose proof (mem_write_access write) as access.
      pose proof (first_before_last given lock).
      destruct (beside_lock given lock (proj1 write) (eq_sym same_proc))
        as [[_ earlier]|[same|later]].
      - specialize (earlier access).
        destruct bracket as [label|label]; apply (in_order flush label); compare_instants.
      - destruct bracket as [label|label].
        + pose proof (in_order label issue (proj1 (inside_lock given lock same))). lia.
        + pose proof (within_instruction given access) as range. rewrite same in range.
          apply (in_order flush label). compare_instants.
      - enough (t < j) by lia. revert later.
        destruct bracket as [label|label]; intros later; apply (in_order label issue); [|trivial].
        revert later. compare_instants.
    Qed.

    Lemma sorted_excludes i first last t e :
      brackets P i first last → first < t < last → performs P t e → proc_of e = proc i.
    Proof.
      intros bracket within (access & l & ? & ? & ? & label & at_instant & ?)%performed_instant.
      assert (at_time P first (LockE i)) as open by now apply bracket.
      assert (at_time P last (UnlockE i)) as close by now apply bracket.
      destruct (outside_instruction given (label_belongs open) access) as [<-|[|]]; trivial.
      - enough (t < first) by lia. apply (in_order label open).
        unfold precedes. rewrite at_instant. left. lia.
      - enough (last < t) by lia. apply (in_order close label).
        unfold precedes. rewrite at_instant. left. lia.
    Qed.

    Lemma sorted_disciplined : disciplined P.
    Proof.
      split; [| | | exact sorted_fifo | exact sorted_drains | exact sorted_excludes].
      - intros k ew flush. pose proof (label_belongs flush) as write. split; [apply write|].
        destruct (event_occurs sorted_linearises (proj1 write)) as (j & source & issue).
        exists j. split;
          [exact (in_order issue flush (issue_before_flush given write)) | now exists source].
      - intros ew. apply once.
      - intros j ew ?%(occurs_event sorted_linearises) ?. now apply (label_time (TauE ew)).
    Qed.
  End Sorted.

  Lemma schedule_exists : ∃ P, schedule E X P.
  Proof.
    destruct (sorting instant all_labels (NoDup_nodup _ _)) as [ls sorted].
    set (P := {| initial := initial_state X; labels := ls |}). exists P. split.
    - exact (sorted_linearises P sorted).
    - exact (sorted_disciplined P sorted).
    - reflexivity.
    - exact (sorted_follows_mo P sorted).
    - intros t e source [_ ->]%(label_belongs P sorted) ew. apply source_of_rf.
    - intros i first last t j bracket. apply (sorted_one_lock P sorted i); now apply bracket.
    - intros i first last bracket. apply (sorted_brackets P sorted i); now apply bracket.
  Qed.
End Schedule.
